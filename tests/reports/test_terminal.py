import io
import re

import pytest
from rich.console import Console

from osm_gym.evaluation.results.record_file import read_record
from osm_gym.evaluation.results.summary import Summary
from osm_gym.reports.terminal import _FittedTable, as_renderable

from helpers import ROOT


def printed(renderable, width):
    Console(file=(buffer := io.StringIO()), width=width).print(renderable)
    return buffer.getvalue()


def test_a_narrow_terminal_breaks_no_figure_and_loses_none():
    leaderboard = as_renderable(Summary(read_record(ROOT / "docs" / "leaderboard.json.gz")))
    wide, narrow = printed(leaderboard, 400), printed(leaderboard, 80)
    cell = r"(?<=  )[-+]?\d\.\d{4} ± \d\.\d{4}"
    assert len(re.findall(cell, wide)) > 300
    assert sorted(re.findall(cell, narrow)) == sorted(re.findall(cell, wide))
    assert "…" not in narrow


@pytest.mark.parametrize("width", [40, 60, 80, 200])
def test_a_long_name_wraps_before_a_figure_does(width):
    figures = ["0.9000 ± 0.0100", "+0.0100 ± 0.0010 ~", "-0.0200 ± 0.0020"]
    rows = [["policy", "ratio", "lead over Regularized Greedy", "lead over Stochastic SWOR"], ["x" * 90, *figures]]
    text = printed(_FittedTable(rows), width)
    assert all(figure in text for figure in figures)
    assert text.count("x") == 90 * text.count("policy")
