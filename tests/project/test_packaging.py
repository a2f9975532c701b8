import os
import shutil
import subprocess
import sys
import zipfile

import pytest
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


@pytest.fixture
def make_venv(tmp_path):
    """Runs that step of the scripts in a checkout of its own, with the given Python."""
    (tmp_path / "scripts").mkdir()
    shutil.copy(ROOT / "scripts" / "venv.sh", tmp_path / "scripts")
    (tmp_path / "scripts" / "try").write_text('set -eu\n. "$(dirname "$0")/venv.sh"\nmake_venv\n')

    def run(python):
        command, env = ["sh", tmp_path / "scripts" / "try"], os.environ | {"PYTHON": str(python)}
        return subprocess.run(command, env=env, capture_output=True, text=True)

    return run


def old_python(path):
    """This Python, saying that it is 3.9."""
    path.parent.mkdir(parents=True, exist_ok=True)
    pretend = "import sys; sys.version_info = (3, 9, 0); "
    path.write_text(f'#!/bin/sh\n[ "$1" = -c ] && exec "{sys.executable}" -c "{pretend}$2"\necho Python 3.9.0\n')
    path.chmod(0o755)
    return path


@pytest.mark.skipif(os.name == "nt", reason="the scripts need a POSIX shell")
def test_an_old_python_is_refused_and_a_venv_that_it_left_is_replaced(tmp_path, make_venv):
    refused, programs = make_venv(old_python(tmp_path / "python3")), tmp_path / ".venv" / "bin"
    assert refused.returncode == 1 and "3.11 or later" in refused.stderr and "is Python 3.9.0" in refused.stderr
    assert "is not found" in make_venv(tmp_path / "absent").stderr and not programs.parent.exists()

    old_python(programs / "python")
    old_python(programs / "pip")
    assert "Replacing" in make_venv(sys.executable).stderr
    assert subprocess.check_output([programs / "python", "--version"], text=True).split()[1] == sys.version.split()[0]
    kept = make_venv(tmp_path / "python3")
    assert (kept.returncode, kept.stderr) == (0, "")
