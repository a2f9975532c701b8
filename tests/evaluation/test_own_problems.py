"""Pairs of a graph and its rules, and a user's own arrivals."""

import numpy as np
import pytest

import osm_gym
from osm_gym.evaluation.resume_cache import CacheEntry

SPEC = "erdos-renyi:n=8,degree=2"
QUICK = {"episodes": 40, "progress": False}


def bursts(rng):
    return osm_gym.Arrivals(np.repeat(rng.integers(8, size=3), 3), np.sort(rng.random(9)))


def stored(result, tmp_path):
    result.save(tmp_path / "result.json")
    return osm_gym.load_result(tmp_path / "result.json")


def test_a_pair_s_rules_override_the_keywords(tmp_path):
    pairs = [(SPEC, {"noise": 0.5}), SPEC + ",seed=1"]
    result = osm_gym.compare(pairs, "greedy", noise=0.1, **QUICK)
    assert result.rows[:1] == osm_gym.compare(SPEC, "greedy", noise=0.5, **QUICK).rows
    assert result.rows[1:] == osm_gym.compare((pairs[1], {"noise": 0.1}), "greedy", **QUICK).rows
    assert stored(result, tmp_path).rerun(progress=False).rows == result.rows
    other = (SPEC, {"arrivals": "fixed"})
    assert result.rerun(graph=other, progress=False).rows == osm_gym.compare(other, "greedy", **QUICK).rows


def test_a_suite_s_problems_rerun_with_their_own_true_rates(tmp_path):
    pairs = osm_gym.load_suite("markets-v1/misjudged").test[:2]
    result = osm_gym.compare(pairs, "greedy", **QUICK)
    assert stored(result, tmp_path).rerun(progress=False).rows == result.rows


def test_rules_that_were_objects_come_back_with_their_pairs():
    pair = (SPEC, {"true_rates": np.arange(8.0)})
    result = osm_gym.compare(pair, "greedy", **QUICK)
    assert result.rerun(graph=pair, progress=False).rows == result.rows
    with pytest.raises(osm_gym.InputError, match="Pass true_rates="):
        result.rerun()


@pytest.mark.parametrize("listed", [False, True])
def test_own_arrivals_are_saved_and_reported(listed, tmp_path):
    arrivals = [bursts(np.random.default_rng(seed)) for seed in range(7)] if listed else bursts
    result = osm_gym.compare(SPEC, ["greedy", "ranking"], arrivals=arrivals, ceiling=True, **QUICK)
    assert [(row["episodes"], row["proven_ratio"], row["ceiling"]) for row in result.rows] == [
        (7 if listed else 40, None, None)
    ] * 2
    loaded = stored(result, tmp_path)
    assert ("a list of episodes" if listed else "drawn by a function") in " ".join(repr(loaded).split())
    assert loaded.rerun(arrivals=arrivals, progress=False).rows == result.rows
    loaded.save(tmp_path / "report.html")
    assert "arrivals=..." in (tmp_path / "report.html").read_text()


def test_a_function_s_cells_are_never_kept(monkeypatch):
    kinds = []
    monkeypatch.setattr(CacheEntry, "store", lambda entry, value: kinds.append(value))
    osm_gym.compare(SPEC, "greedy", arrivals=bursts, **QUICK)
    assert not [value for value in kinds if "totals" in value]
