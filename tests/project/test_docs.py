"""The code samples of the README and the manual run as they stand."""

import importlib.util
import re
import shlex
import sys

import pytest

from helpers import ROOT, needs_data

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def commands(page):
    lines = [line for block in blocks(page, "sh") for line in block.splitlines()]
    return [shlex.split(line, comments=True)[1:] for line in lines if re.match("(scripts/)?osm-gym ", line)]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_samples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sample.py").write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    spec = importlib.util.spec_from_file_location("sample", tmp_path / "sample.py")
    monkeypatch.setitem(sys.modules, "sample", module := importlib.util.module_from_spec(spec))
    spec.loader.exec_module(module)
    assert {"result", "env", "graph"} & set(vars(module))


@needs_data
@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)], ids=lambda page: page.name)
def test_command_samples_at_a_small_size(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for block in blocks(page, "csv"):
        (tmp_path / block.split()[1]).write_text(block, encoding="utf-8")  # Its first line is "# name".
    smaller = {
        "compare": ["--episodes", 20],
        "train": ["--steps", 1],
        "reproduce": ["--episodes", 5, "--orders", 2, "--runs", 1, "-p", "ranking"],
    }
    for command in commands(page):
        extra = smaller.get(command[0], [])
        code, _, err = cli(*command, *(extra[:2] if command[:2] == ["reproduce", "2"] else extra))
        assert code == 0, (command, err)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
