import dataclasses
import json
import shlex

import pytest

from osm_gym import InputError, benchmark, load_result
from osm_gym.suites.named import SUITES

SMALL = {"graphs": 2, "episodes": 10}


def skip(observation):
    return len(observation["gain"])


def pooled(rows):
    return {(row["suite"], row["policy"]): row for row in rows if row["graph"] == "pooled"}


def test_a_policy_is_ranked_among_the_suites_baselines():
    result, baselines = benchmark("ordered-v1", [skip], **SMALL), SUITES["ordered-v1"].policies
    rows, text = pooled(result.rows), " ".join(repr(result).split())
    assert [policy for _, policy in rows] == ["skip", *baselines] and rows["ordered-v1", "skip"]["ratio"] == 0
    best = rows["ordered-v1", "optimal-online"]
    assert best["ceiling"] == best["ratio"] == pytest.approx(result.difference("optimal-online", "skip").value)
    assert f"skip is number {len(rows)} of {len(rows)}" in text and "not their standard figures" in text


@pytest.fixture
def without_data(monkeypatch):
    monkeypatch.setitem(SUITES, "paper-v1", dataclasses.replace(SUITES["paper-v1"], public_data=("nowhere.csv",)))


def test_a_suite_without_data_is_left_out_with_the_reason(without_data):
    result = benchmark(["paper-v1", "ordered-v1"], "greedy", baselines=False, ceiling=False, **SMALL)
    assert list(pooled(result.rows)) == [("ordered-v1", "greedy")]
    assert "Left out the suite paper-v1: The graph file nowhere.csv does not exist" in repr(result)
    with pytest.raises(InputError, match="paper-v1 cannot run: The graph file"):
        benchmark("paper-v1")


def test_the_leaderboard_is_written_from_a_stored_result_that_reruns(cli, tmp_path):
    stored, page = tmp_path / "board.json", tmp_path / "board.md"
    flags = ["--no-baselines", "--no-ceiling", "--graphs", 2, "--episodes", 10, "--means-only", "--json"]
    policies = ["-p", "learned", "-p", "optimal-online", "-p", "greedy"]
    rows = json.loads(cli("benchmark", "ordered-v1", "hard-v1", *policies, *flags, "--out", stored)[1])["results"]
    assert cli("report", stored, "--out", page)[0] == 0
    lines = page.read_text(encoding="utf-8").splitlines()
    assert lines[0] == "# Leaderboard" and any(line.startswith("Left out: optimal-online") for line in lines)
    ratios = {policy: row["ratio"] for (suite, policy), row in pooled(rows).items() if suite == "ordered-v1"}
    ahead = next(line for line in lines if "head of learned" in line)
    assert all((name in ahead) == (ratios[name] > ratios["learned"]) for name in ("optimal-online", "greedy"))
    assert load_result(stored).rerun().rows == rows
    again = json.loads(cli(*shlex.split(lines[-2])[1:], "--json")[1])["results"]
    assert again == [row for row in rows if row["suite"] == "ordered-v1"]
    with pytest.raises(InputError, match="fixes its graphs"):
        load_result(stored).rerun(noise=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"suites": "ordered"}, "Did you mean 'ordered-v1'"),
        ({"suites": []}, "empty"),
        ({"suites": "ordered-v1", "graphs": 0}, "graphs must"),
        ({"suites": "ordered-v1", "baselines": False, "graphs": 1}, "no policy"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(InputError, match=message):
        benchmark(**options)
