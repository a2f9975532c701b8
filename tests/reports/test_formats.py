import csv
import json
import re
import shutil
import subprocess

import numpy as np
import pytest

import osm_gym
from osm_gym import InputError, compare, load_result

from helpers import SAMPLES

NAMES = ["=HYPERLINK(1)", "[a]_b & 50% $x^2$ #{~}\\input", "<b>|*c*\nd"]


@pytest.fixture(scope="module")
def result():
    graph = osm_gym.load_graph("erdos-renyi:n=20").replace(name="@" + NAMES[1])
    return compare(graph, [dict.fromkeys(NAMES, "ranking"), "regularized-greedy", "stochastic-swor"], episodes=100)


def saved(result, path):
    result.save(path)
    return path.read_text(encoding="utf-8")


def test_json_comes_back_whole(result, tmp_path):
    text = saved(result, tmp_path / "a.json")
    assert saved(load_result(tmp_path / "a.json"), tmp_path / "b.json") == text
    document = json.loads(text)
    assert document["cells"][0]["rewards"] == result.rewards(NAMES[0]).tolist()
    assert {"osm-gym", "numpy", "numba"} <= set(document["versions"]) and document["graphs"][0]["fingerprint"]


def test_compressed_json_comes_back_unless_it_is_cut_short(result, tmp_path):
    result.save(path := tmp_path / "r.json.gz")
    assert load_result(path).rows == result.rows
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(InputError, match="damaged"):
        load_result(path)


@pytest.mark.parametrize("number", [1, 2])
def test_a_damaged_result_gives_a_report_or_our_own_error(number, tmp_path):
    text, rng, refused = (SAMPLES / f"result-format-{number}.json").read_text(), np.random.default_rng(0), 0
    values = list(re.finditer(r'(?<=: )("[^"]*"|[\d.]+|null|true|false|\[[^\[\]{}]*\])', text))
    for value in values:
        replacement = rng.choice(["null", "-1", '"x"', "[]", "{}", "NaN"])
        (tmp_path / "r.json").write_text(text[: value.start()] + replacement + text[value.end() :])
        try:
            assert "ranking" in saved(load_result(tmp_path / "r.json"), tmp_path / "r.md")
        except InputError:
            refused += 1
    assert refused > 20
    (tmp_path / "r.json").write_text(text.replace(f'"format": {number}', '"format": 3'))
    with pytest.raises(InputError, match="Upgrade"):
        load_result(tmp_path / "r.json")


def test_csv_keeps_figures_and_defuses_formulas(result, tmp_path):
    rows = list(csv.DictReader(saved(result, tmp_path / "r.csv").splitlines()))
    assert [float(row["ci95_low"]) for row in rows] == [row["ci95"][0] for row in result.rows]
    assert list(rows[0])[8:13] == ["ratio", "mean_skips", "illegal_actions", "ci95_low", "ci95_high"]
    assert rows[0]["policy"] == "'=HYPERLINK(1)" and rows[0]["graph"].startswith("'@")


def test_markdown_names_stay_in_their_cells(result, tmp_path):
    from markdown_it import MarkdownIt

    html = MarkdownIt().enable("table").render(saved(result, tmp_path / "r.md"))
    assert "<td>&lt;b&gt;|*c* d</td>" in html and "<td>[a]_b &amp; 50% $x^2$ #{~}\\input</td>" in html


def test_latex_is_escaped(result, tmp_path):
    text = saved(result, tmp_path / "r.tex")
    assert r"{[}a{]}\_b \& 50\% \$x\textasciicircum{}2\$ \#\{\textasciitilde{}\}\textbackslash{}input & $0." in text
    assert text.count(r"\mathbf") == 1 and r"\toprule" in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles(result, tmp_path):
    result.save(tmp_path / "r.tex")
    (tmp_path / "main.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{r}\end{document}"
    )
    run = subprocess.run(["pdflatex", "-halt-on-error", "main"], cwd=tmp_path, capture_output=True, text=True, input="")
    assert run.returncode == 0, run.stdout


def test_terminals_and_notebooks(result):
    assert NAMES[1] in repr(result)
    assert "&lt;b&gt;" in result._repr_html_() and f"{result.rows[0]['ratio']:.4f}" in result._repr_html_()


def test_a_failed_save_leaves_the_old_file(result, tmp_path, monkeypatch):
    before = saved(result, tmp_path / "r.md")

    def full_disk(path, data):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("pathlib.Path.write_bytes", full_disk)
    with pytest.raises(InputError, match="No space left"):
        result.save(tmp_path / "r.md")
    assert [path.read_text(encoding="utf-8") for path in tmp_path.iterdir()] == [before]
