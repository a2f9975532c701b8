import subprocess
import sys
import zipfile

from hatchling.build import build_wheel

from helpers import ROOT


def test_the_wheel_holds_every_source_and_data_file(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    with zipfile.ZipFile(tmp_path / build_wheel(str(tmp_path))) as wheel:
        packed = {name for name in wheel.namelist() if ".dist-info/" not in name}
    files = [path for package in ("osm_gym", "policies") for path in (ROOT / package).rglob("*") if path.is_file()]
    assert packed == {path.relative_to(ROOT).as_posix() for path in files if "__pycache__" not in path.parts}


def test_without_torch_learned_runs_and_train_says_what_to_install(tmp_path):
    program = "import sys; sys.modules['torch'] = None; from osm_gym.cli.main import main; main()"

    def run(*arguments):
        return subprocess.run([sys.executable, "-c", program, *arguments], cwd=tmp_path, capture_output=True, text=True)

    assert "learned" in run("compare", "-p", "learned", "--episodes", "5").stdout
    refused = run("train", "--out", "p.json")
    assert refused.returncode == 2 and ".[train]" in refused.stderr
