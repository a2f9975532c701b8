"""An interval covers the truth at least 93% of the time, or carries a caution. Ordinary runs carry none.

A lead on a drifting log is the exception, and misses as often as the manual says.
"""

import dataclasses

import numpy as np
import pytest
from scipy.signal import lfilter

from osm_gym import ArrivalLog, TypeGraph, compare, load_result
from osm_gym.evaluation.results.summary import Summary
from osm_gym.models.matching.optimum.hindsight import MatchingHindsight

RUNS = 400
TWO_FARES = TypeGraph.from_matrix([[1], [3]], 20, capacities=20, type_labels=["a", "b"])
RARE = TypeGraph.from_matrix([[1], [2], [200]], [1, 1, 0.01])
# The heavy type is common, but a rare one sometimes takes its vertex first. The second vertex adds ordinary noise.
RARELY_LOST = TypeGraph.from_matrix([[500, 0], [1, 0], [0, 1], [0, 2]], [3, 0.01, 1, 1])


def one_vertex_ratio(weights, rates):
    """Return greedy's ratio on one vertex without disposal, where it keeps the first arrival. The weights ascend."""
    comes = 1 - np.exp(-np.append(np.cumsum(rates[::-1])[::-1], 0))
    return np.average(weights, weights=rates) * comes[0] / (-np.diff(comes) @ weights)


def short_runs(graph, episodes, count, policies="greedy"):
    """Return one long run, and the sections of `count` short runs that are cut from it."""
    whole = compare(graph, policies, episodes=episodes * count, free_disposal=False)
    short, long = (
        compare(graph, policies, episodes=episodes, free_disposal=False)._summary.record,
        whole._summary.record,
    )

    def cut(run):
        part = slice(run * episodes, (run + 1) * episodes)
        graph = dataclasses.replace(short.graphs[0], optima=long.graphs[0].optima[part])
        return dataclasses.replace(
            short, graphs=[graph], cells=[dataclasses.replace(cell, rewards=cell.rewards[part]) for cell in long.cells]
        )

    return whole, [Summary(cut(run)).shown[0] for run in range(count)]


def shares(findings, truth):
    """Return the share of intervals that miss the truth without a caution, and the share that have a caution."""
    missed = np.mean([not one.caution and not one.low <= truth <= one.high for one in findings])
    cautioned = np.mean([bool(one.caution) for one in findings])
    print(f"missed {missed:.3f}, cautioned {cautioned:.3f}")
    return missed, cautioned


@pytest.mark.parametrize("episodes", [100, 300, 1_000, 3_000, 10_000])
def test_rare_heavy_arrivals(episodes):
    _, sections = short_runs(RARE, episodes, RUNS)
    missed, cautioned = shares([one.lines[0].ratio for one in sections], one_vertex_ratio([1, 2, 200], RARE.rates))
    assert missed <= 0.07 and cautioned == {100: 1, 10_000: 0}.get(episodes, cautioned)


@pytest.mark.parametrize("episodes", [100, 1_000, 5_000])
def test_rare_heavy_losses(episodes):
    whole, sections = short_runs(RARELY_LOST, episodes, RUNS)
    assert shares([one.lines[0].ratio for one in sections], whole.rows[0]["ratio"])[0] <= 0.07


@pytest.mark.parametrize("episodes", [100, 1_000])
def test_a_lead_that_turns_on_rare_heavy_arrivals(episodes):
    graph = TypeGraph.from_matrix([[1, 2], [2, 1], [200, 0]], [1, 1, 0.01])
    whole, sections = short_runs(graph, episodes, RUNS, ["greedy", "ranking"])
    assert (
        shares([one.difference(*one.lines) for one in sections], whole.difference("greedy", "ranking").value)[0] <= 0.07
    )


def test_a_pool_and_a_saved_file_keep_the_caution(tmp_path):
    # Each graph's ratio is biased upwards, so more graphs only narrow the interval around a wrong figure.
    result = compare([RARE] * 200, "greedy", episodes=100, free_disposal=False, pooled=True)
    result.save(tmp_path / "r.json", episodes=False)
    for row in (result.rows[-1], load_result(tmp_path / "r.json").rows[-1]):
        assert row["ci95"][0] > one_vertex_ratio([1, 2, 200], RARE.rates) and "Heavy arrivals" in row["caution"]


def test_only_heavy_types_that_may_come_count():
    def caution(rate, **rules):
        graph = TypeGraph.from_matrix([[1], [2], [200]], [1, 1, rate])
        return compare(graph, "greedy", episodes=200, free_disposal=False, **rules).rows[0]["caution"]

    assert caution(1e-9) is None and caution(0.01, true_rates=[1, 1, 0]) is None and caution(0, true_rates=[1, 1, 0.01])


@pytest.mark.parametrize("graph", [TypeGraph.from_matrix([[1], [2]]), "default", "geometric:n=30,weights=edge"])
def test_ordinary_runs_are_not_cautioned(graph):
    whole, sections = short_runs(graph, 100, RUNS)
    missed, cautioned = shares([one.lines[0].ratio for one in sections], whole.rows[0]["ratio"])
    assert missed <= 0.07 and cautioned <= 0.05


def drifting_log(rng, days, correlation, dated):
    """Return a log whose demand has a weekly pattern, and a level that follows an autoregression."""
    level = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], rng.normal(size=days + 200))[200:]
    counts = rng.poisson(40 * np.exp(0.3 * level) * np.resize([1, 1, 1, 1, 1, 0.5, 0.5] if dated else 1, days))
    times = np.concatenate([np.sort(rng.random(count)) for count in counts])
    types = rng.integers(2, size=len(times)).astype(np.uint32)
    names = tuple(map(str, np.datetime64("2024-01-01") + np.arange(days)))
    return ArrivalLog(("a", "b"), np.append(0, counts.cumsum()), types, times, names, dated)


def true_ratio(log):
    """Return greedy's ratio on TWO_FARES: it takes a day's first 20 arrivals, and the optimum its best 20."""
    dear = np.append(0, log.types.cumsum(dtype=int))
    first, served = log.start[:-1], np.minimum(np.diff(log.start), 20)
    taken, best = dear[first + served] - dear[first], np.minimum(np.diff(dear[log.start]), 20)
    return (served + 2 * taken).sum() / (served + 2 * best).sum()


def logged_ratio(log):
    result = compare(TWO_FARES, "greedy", arrivals=log, free_disposal=False, jobs=1, progress=False)
    return result._summary.shown[0].lines[0].ratio


@pytest.mark.parametrize(
    ("days", "correlation", "dated"),
    [
        (70, 0.95, True),
        (120, 0.95, True),
        (364, 0.95, True),
        (120, 0.8, True),
        (120, 0.95, False),
        (120, 0, True),
    ],
)
def test_logs_whose_demand_drifts(days, correlation, dated, monkeypatch):
    monkeypatch.delattr(MatchingHindsight, "place_values")  # They take most of the time, and no interval reads them.
    rng = np.random.default_rng(0)
    truth = true_ratio(drifting_log(rng, 100_000, 0, dated))  # Each day has the same law, whatever the correlation.
    missed, cautioned = shares([logged_ratio(drifting_log(rng, days, correlation, dated)) for _ in range(150)], truth)
    assert missed <= 0.07 and (correlation or cautioned <= 0.15)


def logged_leads(days, level, lead=0.0, busy=1):
    """Return a lead's finding on a log of these days, for each row of `level`. That moves demand and the lead."""
    rng, count = np.random.default_rng(1), len(days)
    names = tuple(map(str, np.datetime64("2024-01-01") + days))
    log = ArrivalLog(("a",), np.arange(count + 1), np.zeros(count, np.uint32), np.zeros(count), names, True)
    record = compare(
        TypeGraph.from_matrix([[1]], type_labels=["a"]), ["greedy", "ranking"], arrivals=log
    )._summary.record
    leads = []
    for own in level:
        optima = (1_000 + 50 * own + 20 * rng.normal(size=count)) * np.where(days % 7 < 5, 1, 0.5) * busy
        rewards = (0.8 + lead) * optima + 3 * np.sqrt(busy) * (own + rng.normal(size=count)), 0.8 * optima
        cells = [dataclasses.replace(cell, rewards=one) for cell, one in zip(record.cells, rewards, strict=True)]
        graphs = [dataclasses.replace(record.graphs[0], optima=optima)]
        (section,) = Summary(dataclasses.replace(record, graphs=graphs, cells=cells)).shown
        leads.append(section.difference(*section.lines))
    return leads


def weekly_levels(days, correlation, runs):
    noise = np.random.default_rng(0).normal(size=(runs, 100 + days[-1] // 7 + 1))
    return lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise)[:, 100 + days // 7]


WEEKS_17 = np.arange(119)
LOGS = {
    "17 weeks": WEEKS_17,
    "a third missing": np.sort(np.random.default_rng(0).choice(119, 80, replace=False)),
    "10 weeks": np.arange(70),
    "52 weeks": np.arange(364),
}


@pytest.mark.parametrize(
    ("log", "correlation", "stated"),
    [
        ("17 weeks", 0, 0.05),
        ("17 weeks", 0.7, 0.11),
        ("a third missing", 0, 0.05),
        ("a third missing", 0.7, 0.11),
        ("10 weeks", 0, 0.05),
        ("10 weeks", 0.7, 0.17),
        ("52 weeks", 0, 0.05),
        ("52 weeks", 0.7, 0.06),
    ],
)
def test_a_lead_of_zero_on_a_log_is_called_significant_as_often_as_stated(log, correlation, stated):
    runs = 1_500
    leads = logged_leads(LOGS[log], weekly_levels(LOGS[log], correlation, runs))
    standard_error = np.sqrt(stated * (1 - stated) / runs)
    assert np.mean([lead.significant for lead in leads]) == pytest.approx(stated, abs=3 * standard_error)
    assert not any(lead.caution for lead in leads)


def test_empty_days_neither_narrow_a_lead_nor_count_as_lost_weeks():
    days, runs = np.arange(364), 1_500
    leads = logged_leads(days, weekly_levels(days, 0, runs), busy=(days == 0) | (days >= 245))
    assert np.mean([lead.significant for lead in leads]) <= 0.05 + 3 * np.sqrt(0.05 * 0.95 / runs)
    assert {lead.weeks for lead in leads} == {18}


def test_a_clear_lead_is_significant_under_drift_unless_the_log_is_short():
    long, short = (logged_leads(days, weekly_levels(days, 0.7, 200), 0.02) for days in (WEEKS_17, np.arange(63)))
    assert all(lead.significant for lead in long) and all("under 10 weeks" in lead.caution for lead in short)
