"""Every policy runs on markets or says why not, and capacities act as copies of a vertex."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import osm_gym
from osm_gym.arrivals.episodes import episode_key
from osm_gym.engine.problem import Problem
from osm_gym.engine.rollout import Rollout
from osm_gym.registry import registered

import oracles
from helpers import STOCHASTIC, play, random_graph, random_market
from policy_names import is_for_another_model

MUST_RUN = {"regularized-greedy", "stochastic-swor", "greedy", "least-demand", "learned"}


def log_with_strangers(graph):
    rng = np.random.default_rng(0)
    times = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(8 * 86_400, size=150), "s")
    types = rng.choice([*map(str, graph.type_labels), "stranger"], 150)
    return osm_gym.read_log(pd.DataFrame({"time": times, "type": types}), time="time", type="type")


@pytest.fixture(scope="module")
def markets():
    plain, weighted, unit = random_market(0), random_market(1, weighted=True), random_graph(3, weighted=True)
    whole_by_period = random_graph(4).replace(rates=np.eye(3)[np.arange(7) % 3] * np.arange(7)[:, None])
    chances = np.linspace(0, 1, 7)
    rules = {
        "capacities": {"graph": plain},
        "capacities with disposal": {"graph": weighted},
        "capacities without disposal": {"graph": weighted, "free_disposal": False},
        "periods": {"graph": whole_by_period},
        "ordered": {"graph": unit.replace(rates=chances), "arrivals": "ordered", "free_disposal": False},
        "ordered with capacities": {"graph": plain.replace(rates=chances), "arrivals": "ordered"},
        "misjudged": {"graph": whole_by_period, "true_rates": np.full(7, 2.0), "noise": 0.5},
        "misjudged with capacities": {"graph": weighted, "true_rates": np.full(7, 3.0)},
        "log": {"graph": whole_by_period, "arrivals": log_with_strangers(whole_by_period)},
        "log with capacities": {"graph": weighted, "arrivals": log_with_strangers(weighted), "free_disposal": False},
    }
    return {kind: gym.make(STOCHASTIC, strict=True, **keywords) for kind, keywords in rules.items()}


def final_weight(problem, edges):
    """Return the total of each vertex's heaviest edges. Without disposal, check that none took too many."""
    graph, total = problem.graph, 0
    for offline, capacity in enumerate(graph.capacities):
        weights = np.sort(graph.arrays.weight[edges[graph.arrays.offline[edges] == offline]])[::-1]
        assert problem.free_disposal or len(weights) <= capacity
        total += weights[:capacity].sum()
    return total


@pytest.mark.parametrize("name", [name for name in registered() if not is_for_another_model(name)])
def test_it_runs_or_says_why_not(name, markets):
    policy, ran = osm_gym.make_policy(name), 0
    for kind, env in markets.items():
        problem = env.unwrapped.problem
        if objection := policy.checked_objection(problem):
            assert name not in MUST_RUN and ". " in objection, kind  # A cause, and then a fix.
            with pytest.raises(osm_gym.InputError, match=f"{name} cannot run"):
                Rollout(policy, problem, 4)
            continue
        episodes, agent = problem.arrivals.draw(episode_key(4), 0, 6), policy.agent(env, seed=4)
        outcome, ran = Rollout(policy, problem, 4).play(episodes, 0, trace=True), ran + 1
        assert outcome.rewards.any() and not outcome.illegal.any(), kind
        assert (outcome.rewards <= problem.hindsight.optima(episodes) + 1e-9).all(), kind
        for k, edges in enumerate(np.split(outcome.edges, episodes.start[1:-1])):
            assert outcome.rewards[k] == pytest.approx(final_weight(problem, edges[edges >= 0])), kind
        for k in 5, 2:
            assert play(env, agent, options={"episode": k, "seed": 4})[1]["total_reward"] == outcome.rewards[k], kind
        if problem.arrivals.misjudged:
            told = Problem(problem.graph)
            assert np.array_equal(Rollout(policy, told, 4).play(episodes, 0, trace=True).edges, outcome.edges), kind
    assert ran >= 3


def choices_beside_copies(name, seed, weighted, disposal, episodes):
    """Yield the vertex that each arrival took, on a graph with capacities and then on its graph of copies."""
    graph, rng = random_market(seed, weighted=weighted, periods=1), np.random.default_rng(seed)
    places = graph.capacities
    x = osm_gym.natural_lp(graph).x.toarray() * rng.uniform(0.8, 1, graph.shape)  # So that no two vertices tie.
    copies = osm_gym.TypeGraph.from_matrix(oracles.copies(graph.weights.toarray(), places), graph.rates)
    arrivals, owner = rng.integers(graph.n_types - 1, size=18), np.repeat(np.arange(graph.n_offline), places)
    for one, reference, vertex in (
        (graph, x, np.arange(graph.n_offline)),
        (copies, oracles.copies(x / np.maximum(places, 1), places), owner),
    ):
        problem = Problem(one, reference=reference, arrivals=arrivals, free_disposal=disposal)
        played = problem.arrivals.draw(0, 0, episodes)
        edges = Rollout(osm_gym.make_policy(name), problem, one.n_offline).play(played, 0, trace=True).edges
        yield np.where(edges < 0, -1, vertex[one.arrays.offline[edges]]).reshape(episodes, -1)


@pytest.mark.parametrize(("weighted", "disposal"), [(False, True), (True, True), (True, False)])
def test_regularized_greedy_chooses_as_on_the_graph_of_copies(weighted, disposal):
    for seed in range(1, 24, 2):
        native, copied = choices_beside_copies("regularized-greedy", seed, weighted, disposal, 1)
        assert native.tolist() == copied.tolist()


@pytest.mark.parametrize(
    ("name", "weighted", "disposal"),
    [
        *((name, False, True) for name in ("stochastic-swor", "poisson-ocs", "top-half", "ranking")),
        *((name, False, True) for name in ("balance-swor", "balance-ocs", "perturbed-greedy")),
        ("stochastic-swor", True, False),
        ("top-half", True, False),
    ],
)
def test_samplers_choose_as_on_the_graph_of_copies_in_distribution(name, weighted, disposal):
    for seed in 1, 3:
        native, copied = choices_beside_copies(name, seed, weighted, disposal, 10_000)
        for one, other in zip(native.T, copied.T, strict=True):
            counts = np.array([np.bincount(draws + 1, minlength=6) for draws in (one, other)])
            assert stats.chi2_contingency(counts[:, counts.any(axis=0)]).pvalue > 1e-5


@pytest.mark.parametrize("name", ["regularized-greedy", "poisson-ocs", "multistage-suggested"])
def test_one_profile_for_all_types_is_only_a_change_of_clock(name):
    flat = Problem(random_graph(1, (12, 9), weighted=True, rates="uneven"))
    peaked = Problem(flat.graph.replace(rates=np.outer(flat.graph.rates, [0.125, 0, 0.75, 0.125])))
    rewards = [
        Rollout(osm_gym.make_policy(name), p, 0).play(p.arrivals.draw(0, 0, 200), 0).rewards for p in (flat, peaked)
    ]
    assert rewards[0] == pytest.approx(rewards[1])
