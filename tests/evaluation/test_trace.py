"""Traces, losses, shares served and the worth of a place, against SciPy and plain counting."""

import csv
import pickle
import re
from collections import Counter

import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import osm_gym
from osm_gym import InputError, compare, load_result
from osm_gym.cli.main import main

from helpers import SAMPLES

MARKET = "erdos-renyi:n=4,types=6,degree=2,capacity=2,load=1.5,weights=edge"
QUICK = {"episodes": 40, "progress": False}


def best_total(graph, trace, fixed, free_disposal):
    """Return the best total that is still within reach after the first `fixed` decisions."""
    weights = graph.weights.toarray()
    places = np.repeat(np.arange(graph.n_offline), graph.capacities)
    table = weights[[graph.type_labels.index(one["type"]) for one in trace]][:, places]
    bonus = np.zeros_like(table)
    for at, one in enumerate(trace[:fixed]):
        table[at] *= np.array(graph.offline_labels)[places] == one["choice"]
        bonus[at] = 0 if free_disposal else 1_000 * (table[at] > 0)
    return table[linear_sum_assignment(table + bonus, maximize=True)].sum()


@pytest.mark.parametrize("free_disposal", [True, False])
@pytest.mark.parametrize("spec", [MARKET, "erdos-renyi:n=8,degree=3", "erdos-renyi:n=6,degree=3,weights=edge"])
def test_each_regret_is_the_fall_of_the_best_total(spec, free_disposal):
    graph = osm_gym.load_graph(spec)
    result = compare(graph, "ranking", free_disposal=free_disposal, **QUICK)
    for episode in range(12):
        trace = result.trace("ranking", episode=episode)
        totals = [best_total(graph, trace, fixed, free_disposal) for fixed in range(len(trace) + 1)]
        assert [one["regret"] for one in trace] == pytest.approx(-np.diff(totals), abs=1e-9)
        assert totals[0] - totals[-1] == pytest.approx(result.optima()[episode] - result.rewards("ranking")[episode])


@pytest.mark.parametrize("free_disposal", [True, False])
@pytest.mark.parametrize("weights", ["none", "vertex", "edge", "tied"])
@pytest.mark.parametrize("capacity", [1, 3])
def test_the_best_choice_can_be_played_and_loses_nothing(capacity, weights, free_disposal):
    spec = f"erdos-renyi:n=4,types=6,degree=2,capacity={capacity},load=1.5"
    graph = osm_gym.load_graph(f"{spec},weights={weights}" if weights in ("vertex", "edge") else spec)
    if weights == "tied":
        tied = graph.weights.toarray() * np.random.default_rng(0).integers(1, 4, (6, 4))
        graph = osm_gym.TypeGraph.from_matrix(tied, graph.rates, capacities=capacity)
    result = compare(graph, "ranking", free_disposal=free_disposal, **QUICK)
    matrix, mistakes = graph.weights.toarray(), 0
    for episode in range(40):
        trace = result.trace("ranking", episode)
        held = {label: [0.0] * capacity for label in graph.offline_labels}
        for at, one in enumerate(trace):
            row = dict(zip(graph.offline_labels, matrix[graph.type_labels.index(one["type"])], strict=True))
            assert (one["best"] == one["choice"]) == (one["regret"] == 0)
            if one["regret"]:
                mistakes += 1
                mended = [*trace[:at], one | {"choice": one["best"]}, *trace[at + 1 :]]
                within_reach = best_total(graph, trace, at, free_disposal)
                assert best_total(graph, mended, at + 1, free_disposal) == pytest.approx(within_reach)
                if one["best"] is not None:
                    lightest = min(held[one["best"]])
                    assert row[one["best"]] > lightest and (free_disposal or lightest == 0)
            if one["choice"] is not None:
                held[one["choice"]] = [*sorted(held[one["choice"]])[1:], row[one["choice"]]]
    assert mistakes


def test_the_costliest_decisions_show_a_better_choice(tmp_path):
    policies = ["greedy", "ranking", "regularized-greedy", "stochastic-swor"]
    result = compare("erdos-renyi:n=30,degree=3,weights=edge", policies, free_disposal=False, **QUICK)
    result.save(tmp_path / "r.json")
    loaded = load_result(tmp_path / "r.json")
    shown = [
        (one, result.trace(cell.policy, cell.loss.episode)[one.arrival])
        for cell in loaded._summary.record.cells
        for one in cell.loss.costliest
    ]
    assert all(one.choice != one.hindsight == step["best"] for one, step in shown)
    assert any(step["best"] != step["hindsight"] for _, step in shown)
    # An older file holds the choices of an optimum of the whole episode, and must not call them the best.
    for source, header in (
        (loaded, "best choice"),
        (load_result(SAMPLES / "result-format-4.json"), "optimum's choice"),
    ):
        source.save(tmp_path / "r.md")
        assert f"| choice | {header} |" in (tmp_path / "r.md").read_text("utf-8")


def test_a_pooled_run_is_traced_loaded_and_replayed_by_its_own_seed(tmp_path):
    result = compare(f"{MARKET},seed=0..2", "ranking", pooled=True, **QUICK)
    row = result.rows[1]
    trace = result.trace("ranking", 7, graph=row["graph"])
    result.save(tmp_path / "r.json")
    for copied in (load_result(tmp_path / "r.json"), pickle.loads(pickle.dumps(result))):
        assert copied.trace("ranking", 7, graph=row["graph"]) == trace
    env = gym.make("OnlineStochasticMatching-v0", graph=row["graph"])
    agent = osm_gym.make_policy("ranking").agent(env, seed=row["seed"])
    observation, _ = env.reset(options={"seed": row["seed"], "episode": 7})
    for one in trace:
        observation, gain, *_ = env.step(agent(observation))
        assert gain == one["gain"]


def test_a_loaded_benchmark_is_traced(tmp_path):
    osm_gym.benchmark("markets-v1", "greedy", baselines=False, ceiling=False, graphs=3, episodes=2).save(
        tmp_path / "r.json"
    )
    result = load_result(tmp_path / "r.json")
    graph = result.rows[1]["graph"]
    lost = result.optima(graph)[1] - result.rewards("greedy", graph=graph)[1]
    assert sum(one["regret"] for one in result.trace("greedy", 1, graph=graph)) == pytest.approx(lost)


def test_a_policy_that_plays_otherwise_is_not_traced():
    rng = np.random.default_rng(0)
    result = compare(MARKET, {"dice": lambda seen: rng.choice(np.flatnonzero(seen["action_mask"]))}, **QUICK)
    assert sum(one["gain"] for one in result.trace("dice", 1)) == pytest.approx(result.rewards("dice")[1])
    with pytest.raises(InputError, match="does not play episode 30 as it did"):
        result.trace("dice", 30)


def test_a_trace_has_no_hindsight_where_the_optimum_is_only_bounded():
    result = compare("wards:n=3", "greedy", episodes=3)
    trace = result.trace("greedy", 2)
    assert sum(one["gain"] for one in trace) == pytest.approx(result.rewards("greedy")[2])
    assert {(one["regret"], one["best"], one["hindsight"]) for one in trace} == {(None, None, None)}


def test_the_report_s_split_and_shares_are_those_of_the_traces(tmp_path):
    result = compare(MARKET, "regularized-greedy", free_disposal=False, **QUICK)
    result.save(tmp_path / "r.json")
    loaded = load_result(tmp_path / "r.json")
    (cell,), (graph,) = loaded._summary.record.cells, loaded._summary.record.graphs
    traces = [result.trace("regularized-greedy", episode) for episode in range(40)]
    first = [one for trace in traces[: cell.loss.episodes] for one in trace]
    split = [sum(one["regret"] for one in first if (one["choice"] is None) == skips) for skips in (True, False)]
    assert np.array([cell.loss.skips, cell.loss.matches]) * cell.loss.episodes == pytest.approx(split)
    served = Counter(one["type"] for trace in traces for one in trace if one["choice"])
    assert cell.served * 40 == pytest.approx([served[label] for label in graph.types.labels])
    worst = cell.loss.costliest[0]
    assert worst.regret == pytest.approx(max(one["regret"] for one in traces[cell.loss.episode]))
    loaded.save(tmp_path / "r.html")
    assert "score" in worst.reasons and worst.reasons in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize("spec", [MARKET, "erdos-renyi:n=8,degree=3", "city:n=4,capacity=1"])
def test_the_worth_of_a_place_is_the_rise_of_the_optimum(spec):
    graph = osm_gym.load_graph(spec)
    rng = np.random.default_rng(0)
    types = rng.integers(graph.n_types, size=120).astype(np.uint32)
    log = osm_gym.ArrivalLog(graph.type_labels, np.arange(0, 121, 12), types, np.sort(rng.random((10, 12))).ravel())
    result = compare(graph, "greedy", arrivals=log)
    larger = [graph.replace(capacities=graph.capacities + more) for more in np.eye(graph.n_offline, dtype=int)]
    rises = [compare(one, "greedy", arrivals=log).optima().mean() - result.optima().mean() for one in larger]
    assert max(rises) > 0 and result._summary.record.graphs[0].log.place_values == pytest.approx(rises, abs=1e-9)


def test_a_dirty_log_through_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "g.csv").write_text("type,offline,weight\n=cheap,@depot,1\ndear,@depot,5\n")
    rows = ["2031-05-01 10:00,dear", "2031-05-01 09:00,=cheap", ",dear", "2031-05-02 08:00,Dear"]
    (tmp_path / "log.csv").write_text("\n".join(["time,type", *rows]))
    flags = "--skip-bad-rows --no-free-disposal -p greedy --decisions d.csv --out r.json --out r.html --out r.md"
    with pytest.raises(SystemExit, match="0"):
        main(f"compare g.csv --arrival-log log.csv {flags}".split())
    decisions = list(csv.DictReader((tmp_path / "d.csv").read_text().splitlines()))
    assert [[row[key] for key in ("row", "time", "type", "outcome", "choice")] for row in decisions] == [
        ["3", "2031-05-01 09:00:00", "'=cheap", "served", "'@depot"],
        ["2", "2031-05-01 10:00:00", "dear", "refused", ""],
        ["5", "2031-05-02 08:00:00", "Dear", "refused", ""],
    ]
    printed = capsys.readouterr()
    shown = [printed.err + printed.out, (tmp_path / "r.html").read_text(), (tmp_path / "r.md").read_text()]
    for text, table in zip(shown, ["policy ratio", "<table", "| Policy"], strict=True):
        text = " ".join(text.split())
        above = text[: text.index(table)]
        assert above.count("meant to be") == text.count("meant to be") == 1 and "left out" in text
        assert "Of 1.5 requests per day, greedy served 0.5 for a reward of 0.5. The offline optimum is 2.5." in above
        words = " ".join(re.sub(r"<[^>]*>|[|:-]", " ", text).split())
        assert re.search(r"Unserved requests per day .* type unserved dear 0.5 \(not in the graph\) 0.5 ", words)
        assert re.search(r"Value per day of one more place .* rise in the optimum @depot 0.5 ", words)
    loaded = load_result("r.json")
    with pytest.warns(UserWarning, match="meant to be"):
        assert loaded.rerun(progress=False).rows == loaded.rows
        assert [one["type"] for one in loaded.trace("greedy", 1)] == ["Dear"]
