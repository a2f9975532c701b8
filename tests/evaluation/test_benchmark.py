import dataclasses
import gzip
import json
import shlex

import numpy as np
import pytest
from scipy import stats

from osm_gym import InputError, benchmark, load_result
from osm_gym.policies import Greedy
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
    assert {row["graph"] for row in result.rows} == {"density-0.25/0", "density-0.5/20", "pooled"}
    best = rows["ordered-v1", "optimal-online"]
    assert best["ceiling"] == best["ratio"] == pytest.approx(result.difference("optimal-online", "skip").value)
    assert f"skip is number {len(rows)} of {len(rows)}" in text and "not their standard figures" in text


@pytest.mark.parametrize(
    ("mine", "rows"),
    [
        ({"greedy": "greedy"}, ["greedy", "ranking"]),
        ({"greedy": ["greedy"]}, ["greedy", "ranking"]),
        (Greedy(), ["greedy", "ranking"]),
        ({"mine": "greedy"}, ["mine", "greedy", "ranking"]),
        ({"greedy": "ranking"}, ["greedy", "greedy (2)", "ranking"]),
    ],
)
def test_a_baseline_that_is_given_under_its_own_name_plays_once(monkeypatch, mine, rows):
    monkeypatch.setitem(SUITES, "ordered-v1", dataclasses.replace(SUITES["ordered-v1"], policies=("greedy", "ranking")))
    assert [policy for _, policy in pooled(benchmark("ordered-v1", mine, ceiling=False, **SMALL).rows)] == rows


def test_each_part_has_pooled_rows_and_paired_leads(monkeypatch, tmp_path):
    pair, suite = ["ranking", "greedy"], SUITES["ordered-v1"]
    some = suite.instances()[35:41]
    monkeypatch.setitem(SUITES, "ordered-v1", dataclasses.replace(suite, policies=("greedy",), instances=lambda: some))
    result = benchmark("ordered-v1", "ranking", episodes=300, ceiling=False)
    own, other = ([row["ratio"] for row in result.rows if row["policy"] == name][:5] for name in pair)
    rows = {(row["part"], row["policy"]): row for row in result.part_rows}
    assert len(rows) == 4 and rows["density-0.25", "ranking"]["ratio"] == pytest.approx(np.mean(own))
    lead = result.difference(*pair, graph="ordered-v1/density-0.25")
    assert lead[1:] == pytest.approx(stats.ttest_rel(own, other).confidence_interval())
    # A part of one graph has its interval over episodes, and keeps nearly that when only means are saved.
    result.save(tmp_path / "means.json.gz", episodes=False)
    whole, small = (
        x.difference(*pair, graph="ordered-v1/density-0.5") for x in (result, load_result(tmp_path / "means.json.gz"))
    )
    assert whole.low < whole.value == pytest.approx(small.value)
    assert small.high - small.low == pytest.approx(whole.high - whole.low, rel=0.25)
    stored = json.loads(gzip.decompress((tmp_path / "means.json.gz").read_bytes()))
    assert [len(graph["optima"]) for graph in stored["graphs"]] == [1] * 5 + [100]
    assert [(one["part"], one["baseline"]) for one in stored["parts"]["comparisons"]] == [
        ("density-0.25", "greedy"),
        ("density-0.5", "greedy"),
    ]
    for suffix in ("md", "html"):
        result.save(tmp_path / f"r.{suffix}")
        assert f"{lead.value:+.4f} ±" in (tmp_path / f"r.{suffix}").read_text(encoding="utf-8")
    assert f"{lead.value:+.4f} ±" in repr(result)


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


def test_a_part_is_refused_with_the_name_of_its_suite():
    with pytest.raises(InputError, match="Give fleets-v1,"):
        benchmark("fleets-v1/city")
