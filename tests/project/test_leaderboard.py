"""The manual's leaderboard is a real and current run. docs/benchmark.md has the command that makes it again."""

from osm_gym import load_result, make_policy
from osm_gym.results.record_file import read_record
from osm_gym.suites.named import SUITES

from helpers import ROOT

STORED = ROOT / "docs" / "leaderboard.json.gz"


def test_the_page_is_what_the_command_writes_from_the_stored_result(cli, tmp_path):
    assert cli("report", STORED, "--out", tmp_path / "page.md")[0] == 0
    assert (tmp_path / "page.md").read_text("utf-8") == (ROOT / "docs" / "leaderboard.md").read_text("utf-8")


def test_it_has_every_suite_in_full_with_todays_baselines():
    record = read_record(STORED)
    played = [(suite.name, suite.absent, suite.graphs, suite.episodes) for suite in record.suites]
    assert played == [(name, None, None, None) for name in SUITES]
    baselines = {name for suite in SUITES.values() for name in suite.policies}
    assert {policy.source for policy in record.policies} == {make_policy(name).pinned_name for name in baselines}


def test_something_is_left_to_win():
    pooled = [row for row in load_result(STORED).rows if row["graph"] == "pooled"]
    best = [max((row for row in pooled if row["suite"] == name), key=lambda row: row["ratio"]) for name in SUITES]
    assert any(row["ceiling"] and row["ci95"][1] < row["ceiling_ci95"][0] for row in best)
