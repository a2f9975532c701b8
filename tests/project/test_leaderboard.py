"""The manual's leaderboard is a real and current run. docs/benchmark.md has the command that makes it again."""

import re

import pytest

from osm_gym import benchmark, load_result, make_policy
from osm_gym.evaluation.results.record_file import read_record
from osm_gym.suites.named import SUITES

from helpers import ROOT

STORED = ROOT / "docs" / "leaderboard.json.gz"
POLICIES = ["greedy", "ranking", "stochastic-swor", "regularized-greedy", "mean-field", "bid-price", "learned"]
REPLAYED = {"weighted-v1": 1, "ordered-v1": 1, "markets-v1": 3}  # How many graphs of each.
DECIMAL = re.compile(r"\d*\.\d+")


def test_the_page_is_what_the_command_writes_from_the_stored_result(cli, tmp_path):
    assert cli("report", STORED, "--out", tmp_path / "page.md")[0] == 0
    assert (tmp_path / "page.md").read_text("utf-8") == (ROOT / "docs" / "leaderboard.md").read_text("utf-8")


def test_it_has_every_suite_in_full_with_todays_baselines():
    record = read_record(STORED)
    played = [(suite.name, suite.absent, suite.graphs, suite.episodes) for suite in record.suites]
    assert played == [(name, None, None, None) for name in SUITES]
    baselines = {name for suite in SUITES.values() for name in suite.policies}
    assert {policy.source for policy in record.policies} == {make_policy(name).pinned_name for name in baselines}


def section(page, heading):
    return (ROOT / page).read_text("utf-8").split(f"# {heading}\n")[1].split("\n#")[0]


def cells(text):
    """The one table in a text, as {(row's first cell, column's heading): cell}."""
    header, _, *rows = [line[1:-1].split("|") for line in text.splitlines() if line.startswith("|")]
    return {
        (row[0].strip(), heading.strip()): cell.strip()
        for row in rows
        for heading, cell in zip(header[1:], row[1:], strict=True)
    }


def test_every_figure_in_the_readmes_results_is_the_stored_one():
    stored = {}
    for row in load_result(STORED).rows:
        if row["graph"] == "pooled":
            stored[f"`{row['policy']}`", row["suite"]] = f"{row['ratio']:.4f}"
            stored["The ceiling", row["suite"]] = f"{row['ceiling']:.4f}" if row["ceiling"] else "unknown"
    text = section("README.md", "Results")
    stated = {(name.split(",")[0], suite): cell for (name, suite), cell in cells(text).items()}
    assert stated and stated == {cell: stored[cell] for cell in stated}
    assert DECIMAL.findall(text) == DECIMAL.findall(" ".join(stated.values())), "A figure is outside the table."


def test_the_manuals_fleet_ratios_are_the_stored_ones():
    rows = [row for row in load_result(STORED).part_rows if row["suite"] == "fleets-v2"]
    stored = {(row["policy"], row["part"]): f"{row['ratio']:.4f}" for row in rows}
    stated = {
        (name.split("`")[1], fleet.split("`")[1]): cell
        for (name, fleet), cell in cells(section("docs/fleets.md", "What wins")).items()
        if name.startswith("`")  # The other row is a rule that the benchmark does not play.
    }
    assert stated and stated == {cell: stored[cell] for cell in stated}


def test_something_is_left_to_win():
    pooled = [row for row in load_result(STORED).rows if row["graph"] == "pooled"]
    best = [max((row for row in pooled if row["suite"] == name), key=lambda row: row["ratio"]) for name in SUITES]
    assert any(row["ceiling"] and row["ci95"][1] < row["ceiling_ci95"][0] for row in best)


@pytest.mark.parametrize("suite", REPLAYED)
def test_some_of_its_cells_come_out_the_same_today(suite):
    stored = {(row["graph"], row["policy"]): row["ratio"] for row in load_result(STORED).rows}
    policies = [name for name in POLICIES if name in SUITES[suite].policies]
    result = benchmark(suite, policies, baselines=False, ceiling=False, graphs=REPLAYED[suite])
    played = {(row["graph"], row["policy"]): row["ratio"] for row in result.rows if row["graph"] != "pooled"}
    # Half of the last digit shown, since another processor may break a near tie the other way.
    assert len(played) >= 3 and played == {cell: pytest.approx(stored[cell], abs=5e-5) for cell in played}
