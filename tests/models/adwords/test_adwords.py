"""Budgets, against a plain simulation, an integer program, backward induction and the same graph with capacities."""

import copy
import functools
import itertools
import json
import math
from fractions import Fraction

import gymnasium as gym
import numpy as np
import pytest
from scipy import optimize, sparse

import osm_gym
from osm_gym import InputError, TypeGraph
from osm_gym.engine.problem import Problem
from osm_gym.engine.rollout import Rollout
from osm_gym.models.adwords.duals import duals_plan, refit_duals
from osm_gym.registry import registered

from helpers import BIPARTITE, CANDIDATES_V1, MAIN, ROOT, play

BASELINES = ["greedy", "msvv", "stochastic-swor", "suggested-matching", "dual-descent", "re-solve", "bid-price"]


def small(seed, scale=1.0):
    rng = np.random.default_rng(seed)
    bids = rng.integers(1, 7, (5, 3)) * (rng.random((5, 3)) < 0.8)
    return TypeGraph.from_matrix(bids * scale, np.full(5, 1.6), budgets=10 * scale)


def played(name, problem, count):
    episodes = problem.arrivals.draw(7, 0, count)
    return episodes, Rollout(osm_gym.make_policy(name), problem, 0).play(episodes, 0, trace=True)


def plain_lp(bids, counts, budgets):
    n, m = bids.shape
    rows = sparse.vstack([sparse.kron(np.eye(n), np.ones((1, m))), sparse.hstack(list(map(sparse.diags, bids)))])
    return -optimize.linprog(-bids.ravel(), rows, np.append(counts, budgets)).fun


@pytest.mark.parametrize("name", BASELINES)
def test_gains_are_those_of_exact_arithmetic(name):
    graph = small(0, scale=0.1).replace(budgets=[1, 0.7, 0])
    bids = graph.weights.toarray()
    episodes, outcome = played(name, Problem(graph), 30)
    assert not outcome.illegal.any() and outcome.rewards.mean() > 1
    for first, stop in itertools.pairwise(episodes.start):
        left = [Fraction(1), Fraction(7, 10), Fraction(0)]
        for step in range(first, stop):
            row, edge = bids[episodes.types[step]], outcome.edges[step]
            gains = [min(Fraction(round(10 * bid), 10), rest) for bid, rest in zip(row, left, strict=True)]
            scores = {
                "greedy": gains,
                "msvv": [row[j] * (1 - math.exp(-left[j] / graph.budgets[j])) for j in range(2)],
            }.get(name)
            if edge < 0:
                assert scores is None or not any(gains)
                continue
            offline = graph.arrays.offline[edge]
            assert gains[offline] > 0 and outcome.gains[step] == pytest.approx(float(gains[offline]))
            assert scores is None or float(scores[offline]) == pytest.approx(float(max(scores)))
            left[offline] -= gains[offline]


@pytest.mark.parametrize(("bid", "count"), [(0.1, 10), (0.07, 100), (0.1, 200_000), (1e-9, 3), (1e20, 3)])
def test_bids_close_a_budget_and_leave_no_crumb(bid, count):
    graph = TypeGraph.from_matrix([[bid]], budgets=float(f"{bid * count:.12g}"))
    assert played("greedy", Problem(graph, arrivals=[0] * (count + 2)), 1)[1].skips == [2]


def test_one_bid_each_is_a_graph_with_capacities():
    edges = np.random.default_rng(1).random((6, 4)) < 0.6
    bids, capacities = np.array([0.1, 0.3, 0.3, 0.7]), np.array([3, 1, 4, 2])
    with_capacities = Problem(TypeGraph.from_matrix(edges * bids, 2, capacities=capacities))
    with_budgets = Problem(TypeGraph.from_matrix(edges * bids, 2, budgets=capacities * bids))
    (episodes, one), (_, other) = played("greedy", with_capacities, 40), played("greedy", with_budgets, 40)
    assert one.edges.tolist() == other.edges.tolist() and one.rewards.tolist() == other.rewards.tolist()
    assert with_budgets.hindsight.optima(episodes) == pytest.approx(with_capacities.hindsight.optima(episodes))


@pytest.mark.parametrize("scale", [1e-9, 1, 1e12])
def test_the_bound_is_the_lp_and_above_every_assignment(scale):
    for seed in range(4):
        bids, types = small(seed).weights.toarray(), np.random.default_rng(seed).integers(5, size=7)
        choices = np.array(list(itertools.product(range(3), repeat=7)))
        best = sum(np.minimum((choices == j) @ bids[types, j], 10) for j in range(3)).max()
        bound = osm_gym.hindsight_optimum(small(seed, scale), types) / scale
        assert best <= bound + 1e-9 and bound == pytest.approx(
            plain_lp(bids, np.bincount(types, minlength=5), [10] * 3)
        )


def test_the_bound_is_tight_where_sizes_differ_widely():
    graph = TypeGraph.from_matrix([[1, 2], [3, 0]], budgets=[1e-9, 4])
    assert osm_gym.hindsight_optimum(graph, [0] * 5 + [1] * 5) == pytest.approx(4)
    rng = np.random.default_rng(0)
    for _ in range(30):
        bids, rates, budgets = (10 ** rng.uniform(-6, 3, shape) for shape in ((4, 4), 4, 4))
        lp = Problem(TypeGraph.from_matrix(bids, rates, budgets=budgets)).lp
        assert lp.value == pytest.approx(lp.upper_bound)


@pytest.mark.parametrize("budget", [1, 5])
def test_like_advertisers_get_equal_shares_of_the_lp(budget):
    x = Problem(TypeGraph.from_matrix(np.ones((3, 3)), 2, budgets=budget)).x
    assert x == pytest.approx(np.full(9, min(budget, 2) / 3))


def test_a_bid_above_its_budget_is_pointed_out():
    for bid, shown in (10, True), (1, False):
        result = osm_gym.compare(TypeGraph.from_matrix([[bid] * 3], 1, budgets=1), "greedy", episodes=5)
        assert ("loosen" in str(result)) == shown


@pytest.mark.parametrize("options", ["load=0.8", "load=1.1,weights=heavy", "weights=none", "weights=vertex"])
def test_a_dense_lp_is_solved_in_rounds(options):
    graph = osm_gym.load_graph(f"adwords:n=45,types=45,degree=45,budgets=uneven,{options}")
    lp, bids = Problem(graph).lp, graph.weights.toarray()
    assert (lp.value, lp.upper_bound) == pytest.approx([plain_lp(bids, graph.rates, graph.budgets)] * 2)
    assert (lp.x.sum(axis=1) <= graph.rates + 1e-6).all() and ((lp.x * bids).sum(axis=0) <= graph.budgets + 1e-6).all()


def test_the_prices_of_re_solve_nearly_minimise_the_dual():
    for seed in range(5):
        graph = osm_gym.load_graph(f"adwords:budgets=uneven,seed={seed}")
        plan, bids = duals_plan(Problem(graph)), graph.weights.toarray()
        later = copy.deepcopy(plan.initial)
        later.demand[:] *= 0.9
        left = graph.budgets * np.random.default_rng(seed).uniform(0.8, 1, graph.n_offline)
        refit_duals(graph.arrays, plan, left, later)
        for duals, budgets in ((plan.initial, graph.budgets), (later, left)):
            dual = budgets @ duals.price + duals.demand @ (bids * (1 - duals.price)).max(axis=1)
            assert 1 - 1e-9 <= dual / plain_lp(bids, duals.demand, budgets) < 1.01


def best_online(graph, steps=1000):
    """Backward induction over every vector of whole budgets left. Return the values by step, and the transitions."""
    shape = tuple(int(budget) + 1 for budget in graph.budgets)
    left = np.indices(shape).reshape(len(shape), -1)
    gains = np.minimum(graph.weights.toarray().astype(int)[:, :, None], left)
    strides = np.array([math.prod(shape[j + 1 :]) for j in range(len(shape))])
    after = np.arange(left.shape[1]) - gains * strides[:, None]
    values = [np.zeros(left.shape[1])]
    for _ in range(steps):
        surplus = np.maximum((gains + values[-1][after]).max(axis=1) - values[-1], 0)
        values.append(values[-1] + graph.rates @ surplus / steps)
    return values[::-1], gains, after


@pytest.mark.parametrize("seed", range(4))
def test_bid_price_is_near_the_best_online_policy(seed):
    """Its loss is the sum of its decisions' regrets under the exact values, which varies far less than its reward."""
    graph = small(seed)
    values, gains, after = best_online(graph)
    episodes, outcome = played("bid-price", Problem(graph), 500)
    lost = 0.0
    for first, stop in itertools.pairwise(episodes.start):
        state = len(values[0]) - 1
        for step in range(first, stop):
            value, kind = values[int(episodes.times[step] * 1000)], episodes.types[step]
            lost += max((gains[kind, :, state] + value[after[kind, :, state]]).max(), value[state])
            if outcome.edges[step] >= 0:
                state = after[kind, graph.arrays.offline[outcome.edges[step]], state]
            lost -= outcome.gains[step] + value[state]
    assert 0.995 <= 1 - lost / 500 / values[0][-1] <= 1


def test_close_bids_lead_greedy_astray_and_prices_see_ahead():
    problem = Problem("upper-triangular:n=30,budget=40,periods=30,profiles=turns,weights=rising")
    bound = problem.hindsight.optima(problem.arrivals.draw(7, 0, 10)).mean()
    greedy, msvv, prices = (played(n, problem, 10)[1].rewards.mean() / bound for n in ("greedy", "msvv", "bid-price"))
    assert 0.5 < greedy < 0.56 and 0.62 < msvv < 0.68 and prices > 0.95


def test_everything_else_is_refused_and_only_greedy_has_a_proof():
    problem = Problem(small(0))
    policies = {name: osm_gym.make_policy(name) for name in registered()}
    assert {name for name, policy in policies.items() if not policy.checked_objection(problem)} == set(BASELINES)
    assert {name: p.proven_ratio(problem) for name, p in policies.items() if p.proven_ratio(problem)} == {"greedy": 0.5}
    assert policies["greedy"].proven_ratio(Problem(small(0).replace(budgets=None), free_disposal=False)) is None
    make = functools.partial(gym.make, graph=small(0))
    for call, reason in [
        (lambda: osm_gym.compare(small(0), "greedy+safe"), "budgets"),
        (lambda: osm_gym.compare("default", "msvv"), "it is for budgets"),
        (lambda: make(MAIN, reward="regret"), "cannot be paid"),
        (lambda: make(MAIN, reference="monte-carlo"), "knows nothing of budgets"),
        (lambda: make(CANDIDATES_V1), "budgets"),
        (lambda: gym.make(MAIN, graph=[small(0), "default"]), "no budgets"),
        (lambda: gym.make(MAIN, graph=["default", small(0)]), "budgets"),
        (lambda: osm_gym.Dispatcher(small(0), "msvv", room={"0": 1}), "leave out room"),
    ]:
        with pytest.raises(InputError, match=reason):
            call()


@pytest.mark.parametrize(
    ("keywords", "reason"),
    [
        ({"budgets": [1, -1]}, "vertex 1 is -1"),
        ({"budgets": [1, np.nan]}, "missing"),
        ({"budgets": np.inf}, "from 0 to"),
        ({"budgets": 0}, "Every budget is 0"),
        ({"budgets": {"0": 1}}, "no budget for offline vertex .1."),
        ({"budgets": 1, "capacities": 2}, "both budgets and capacities"),
        ({"budgets": 1, "durations": 0.1}, "both budgets and durations"),
    ],
)
def test_bad_budgets_are_refused(keywords, reason):
    with pytest.raises(InputError, match=reason):
        TypeGraph.from_matrix([[1, 2]], **keywords)


@pytest.mark.parametrize("env_id", [MAIN, BIPARTITE])
def test_an_environment_shows_the_budget_left_and_pays_as_a_rollout(env_id):
    env = gym.make(env_id, graph=small(1), strict=True)
    for seed in range(5):
        steps, info = play(env, osm_gym.make_policy("msvv").agent(env), seed=seed)
        left = np.full(4, 10.0)
        for observation, action, reward in steps:
            assert observation in env.observation_space and observation["budget_left"].tolist() == left[:3].tolist()
            assert reward == np.append(observation["gain"], 0)[action] <= left[action]
            if env_id == MAIN:  # The plan's row sum is kept up match by match.
                mass = observation["type_mass"][observation["arrival_type"]]
                assert mass == pytest.approx(observation["lp_share"].sum(), abs=1e-6)
            left[action] -= reward
        assert info["total_reward"] == 30 - left[:3].sum() <= info["optimum"] + 1e-9


def test_a_table_of_bids_and_a_list_of_queries_give_a_report(tmp_path):
    (tmp_path / "bids.csv").write_text("Advertiser,Keyword,Bid Value,Budget\n0,red shoes,2,5\n0,ps4,1,\n1,ps4,3,4.5\n")
    (tmp_path / "queries.txt").write_text("red shoes\nps4\nps4\nred shoes\nnobody bids\nred shoes\n")
    graph, log = osm_gym.load_graph(tmp_path / "bids.csv"), osm_gym.read_log(tmp_path / "queries.txt")
    assert (set(graph.type_labels), graph.budgets.tolist()) == ({"red shoes", "ps4"}, [5, 4.5])
    result = osm_gym.compare(graph, ["greedy", "msvv"], arrivals=log, ceiling=True)
    assert result.rewards("greedy").tolist() == [9.5] == pytest.approx(result.optima())
    assert [step["gain"] for step in result.trace("greedy")] == [2, 3, 1.5, 2, 0, 1]
    for suffix in ("json", "html"):
        result.save(tmp_path / f"result.{suffix}")
    assert osm_gym.load_result(tmp_path / "result.json").rows == result.rows
    spent = np.reshape(json.loads((tmp_path / "result.json").read_text())["cells"][0]["spent"], (3, -1))
    assert (np.diff(spent) >= 0).all() and spent[:, -1].tolist() == [1, 1, 1] and 2 / 9.5 in spent[0]
    assert "The largest budgets under the best and the worst policy" in (tmp_path / "result.html").read_text()


def test_budgets_come_from_a_file_and_a_missing_one_is_refused(tmp_path):
    (tmp_path / "bids.csv").write_text("advertiser,keyword,bid\na,x,2\nb,x,1\n")
    (tmp_path / "budgets.csv").write_text("advertiser,budget\nb,2.5\na,7\n")
    for budgets in (tmp_path / "budgets.csv", {"b": 2.5, "a": 7}):
        graph = osm_gym.load_graph(tmp_path / "bids.csv", budgets=budgets)
        assert dict(zip(graph.offline_labels, graph.budgets, strict=True)) == {"a": 7, "b": 2.5}
    (tmp_path / "bids.csv").write_text("advertiser,keyword,bid,budget\na,x,2,3\nb,x,1,\n")
    with pytest.raises(InputError, match="'b' has no budget"):
        osm_gym.load_graph(tmp_path / "bids.csv")


def test_saved_samples_open():
    samples = ROOT / "tests" / "samples"
    assert osm_gym.load_graph(samples / "graph-format-4-budgets.osmg") == small(0) != small(0).replace(budgets=11)
    (row,) = osm_gym.load_result(samples / "result-format-4-budgets.json").rows
    assert (row["policy"], row["optimum"]) == ("msvv", "bound")


def test_a_dispatcher_keeps_its_budgets_over_a_restart(tmp_path):
    live = osm_gym.Dispatcher(TypeGraph.from_matrix([[3, 2]], budgets=[4, 10]), "msvv")
    assert [live.decide(0, 0.1), live.decide(0, 0.2)] == ["0", "1"]
    live.override("0")
    live.save(tmp_path / "state.json")
    live = osm_gym.load_dispatcher(tmp_path / "state.json")
    assert (live.budget_left, live.decide(0, 0.3)) == ({"0": 0, "1": 10}, "1")
    live.new_day()
    assert live.budget_left == {"0": 4, "1": 10}


def test_the_load_of_a_generated_graph_is_its_best_bids_over_its_budgets():
    graph = osm_gym.load_graph("adwords:n=10,budget=7,budgets=uneven,load=1.5")
    assert graph.budgets.sum() == pytest.approx(70) and graph.budgets.std() > 0
    assert graph.rates @ graph.weights.toarray().max(axis=1) == pytest.approx(105)
