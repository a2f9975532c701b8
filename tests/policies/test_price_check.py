"""The trial that keeps a price policy from playing a fit that has gone wrong."""

import runpy

import gymnasium as gym
import numpy as np
import pytest

import osm_gym
from osm_gym import TypeGraph
from osm_gym.engine.problem import Problem
from osm_gym.engine.rollout import Rollout
from osm_gym.models.matching.prices.mean_field import field_plan, field_plan_from_duals

from helpers import ROOT

SWEEP = runpy.run_path(str(ROOT / "benchmarks" / "price_sweep.py"))
CHECKED = list(SWEEP["LIMITS"])


def rewards(name, problem, count=20):
    return Rollout(osm_gym.make_policy(name), problem, 0).play(problem.arrivals.draw(0, 0, count), 0).rewards


def two_fares(**rules):
    return Problem(TypeGraph.from_matrix([[1, 1, 1], [3, 3, 3]], [6, 2]), free_disposal=False, cache=False, **rules)


def test_a_hotel_of_like_rooms_has_no_cliff():
    problem = SWEEP["hotel"](600, 0.01)
    found = SWEEP["leads"](problem, ["mean-field", "bid-price"])
    assert all(lead > -0.01 for lead, _ in found.values()) and found["bid-price"][0] > 0.25
    assert rewards("mean-field:passes=1", problem, 3).sum() < 0.9 * rewards("mean-field", problem, 3).sum()


@pytest.mark.parametrize("name", CHECKED)
def test_prices_that_refuse_everything_are_given_up_and_the_result_says_so(name):
    problem = two_fares()
    field_plan(problem).initial.price[:-1] = 1e30
    field_plan_from_duals(problem).initial.price[:-1] = 1e30
    result = osm_gym.compare(problem, [name, "greedy"], episodes=50, progress=False)
    assert result.rewards(name).sum() >= result.rewards("greedy").sum() > 0
    assert "since it lost a trial" in result.rows[0]["extension"]


def test_a_policy_that_plays_as_greedy_explains_itself_with_prices_of_0():
    problem = Problem(TypeGraph.from_matrix([[1], [1.5]], [1, 1]), free_disposal=False, cache=False)
    policy = osm_gym.make_policy("bid-price")
    policy.replacement = lambda problem: policy.rivals(problem)[-1]
    env = gym.make("OnlineStochasticMatching-v1", graph=problem)
    observation, _ = env.reset(options={"arrivals": [0]})
    assert [(row["price"], row["score"]) for row in policy.agent(env).explain(observation)] == [(0, 1)]


def test_an_unweighted_graph_gets_a_trial_too():
    """The search found this graph, on which the vertices are too few to fill independently."""
    edges = [[1, 1, 0, 1, 1, 1], [1, 0, 1, 1, 0, 0], [0, 1, 1, 1, 0, 0], [1, 1, 1, 0, 0, 0]]
    problem = Problem(TypeGraph.from_matrix(edges, [3.66, 0.3, 0.3, 0.22]), cache=False)
    own, checked, rival = (
        rewards(name, problem, 5_000).sum() for name in ("mean-field:passes=2", "mean-field", "re-solve")
    )
    assert own < 0.993 * rival <= checked


def test_prices_that_win_are_played_as_they_are():
    problem = two_fares()
    assert np.array_equal(rewards("mean-field", problem), rewards("mean-field:fits=64", problem))
    assert [osm_gym.make_policy(name).extension(problem) for name in CHECKED] == [None] * 4


@pytest.mark.parametrize("arrivals", ["poisson", "ordered"])
def test_waiting_for_an_arrival_too_rare_for_the_trial_is_not_given_up(arrivals):
    """Every place is worth 10 for the heavy type. The trial sees none of it, and greedy earns 1 from the light one."""
    problem = Problem(
        TypeGraph.from_matrix([[1], [1e9]], [1, 1e-8]), arrivals=arrivals, free_disposal=False, cache=False
    )
    assert osm_gym.make_policy("bid-price").replacement(problem) is None


def test_a_rare_heavy_type_that_every_policy_serves_does_not_excuse_a_bad_fit():
    graph = TypeGraph.from_matrix([[1, 1, 0], [3, 3, 0], [0, 0, 1e9]], [6, 2, 1e-8])
    problem = Problem(graph, free_disposal=False, cache=False)
    field_plan(problem).initial.price[:-1, :2] = 1e3
    assert "lost a trial" in osm_gym.make_policy("bid-price+safe").extension(problem)


def test_the_trial_knows_only_the_known_rates():
    """By the true rates nobody dear ever comes, so a trial on those would hand over to greedy."""
    assert np.array_equal(
        rewards("bid-price", two_fares(true_rates=[6, 0])), rewards("mean-field:fits=1", two_fares(true_rates=[6, 0]))
    )
