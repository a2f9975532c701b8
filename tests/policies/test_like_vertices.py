"""The price policies on ties and on vertices that are alike, which random weights never produce."""

import runpy

import numpy as np
import pytest
from scipy import stats

from osm_gym import TypeGraph, make_policy
from osm_gym.engine.problem import Problem
from osm_gym.engine.rollout import Rollout
from osm_gym.engine.state import Arrival, apply_action, new_state
from osm_gym.models.matching.prices import mean_field
from osm_gym.models.matching.prices.level_steps import new_ranking, step_levels
from osm_gym.models.matching.prices.levels import new_levels
from osm_gym.models.matching.prices.rate_posterior import count_arrival, new_posterior

from helpers import ROOT

SWEEP = runpy.run_path(str(ROOT / "benchmarks" / "price_sweep.py"))


def assert_within_limits(problem):
    for name, (lead, noise) in SWEEP["leads"](problem, arrivals=5_000).items():
        assert lead + noise >= -SWEEP["LIMITS"][name][1], (name, problem.graph.name)


@pytest.mark.parametrize("jitter", [0, 0.05])
@pytest.mark.parametrize(
    ("fares", "n_offline", "capacity", "load"),
    [([1, 2], 60, 5, 1), (np.linspace(1, 3, 20), 40, 10, 1), (np.linspace(1, 3, 20), 10, 50, 4), ([1, 2], 3, 400, 1.2)],
)
def test_prices_keep_up_on_like_vertices(fares, n_offline, capacity, load, jitter):
    factors = np.random.default_rng(0).uniform(1 - jitter, 1 + jitter, (len(fares), n_offline))
    rate = load * n_offline * capacity / len(fares)
    graph = TypeGraph.from_matrix(np.c_[fares] * factors, rate, capacities=capacity)
    assert_within_limits(Problem(graph, free_disposal=False, cache=False))


@pytest.mark.parametrize("seed", [*range(20), 106, 223, 295])  # The last three are close calls.
def test_prices_keep_up_on_a_part_of_the_sweep(seed):
    assert_within_limits(SWEEP["tied_problem"](seed))


@pytest.mark.parametrize("seed", range(4))
def test_a_step_is_the_mean_over_every_state_of_the_neighbours(seed):
    rng = np.random.default_rng(seed)
    weights, rate = np.array([1.0, 1.0, 0.8]), 0.25
    chances = rng.dirichlet([9, 3, 3, 3], 3)  # By vertex and room.
    prices = -np.sort(-rng.random((3, 3)))  # By vertex and room - 1.
    taken, earned = np.zeros((2, 3, 4))
    for rooms in np.ndindex(4, 4, 4):
        surplus = np.array([weights[j] - prices[j, room - 1] if room else -1 for j, room in enumerate(rooms)])
        best = surplus.argmax()
        if surplus[best] > 0:
            chance = chances[range(3), rooms].prod()
            taken[best, rooms[best]] += chance
            margin = surplus[best] - np.delete(surplus, best).max(initial=0)
            earned[best, rooms[best]] += chance / chances[best, rooms[best]] * margin

    def stepped(forward):
        levels = new_levels(np.array([3, 3, 3]), 3)
        levels.chance[:], levels.price[:] = chances[:, 1:].ravel(), prices.ravel()
        step_levels(levels, new_ranking(4, 3), np.arange(3, dtype=np.uint32), weights, 3, rate, forward)
        return (levels.chance if forward else levels.price).reshape(3, 3)

    assert stepped(True) == pytest.approx(chances[:, 1:] + rate * np.diff(taken[:, 1:], append=0))
    assert stepped(False) == pytest.approx(prices + rate * np.diff(earned))


@pytest.mark.parametrize("used", [0, 280])
def test_a_refit_counts_every_arrival_however_the_blocks_have_shrunk(used):
    """Four like vertices of 400 places. A quarter of the 1,200 arrivals are ahead, and all of them fit."""
    graph = TypeGraph.from_matrix([[1, 1, 1, 1]], 1200, capacities=400)
    problem = Problem(graph, free_disposal=False)
    plan, state = mean_field.field_plan(problem), new_state(problem)
    memory = mean_field.field_memory(plan)
    for edge in [0, 1, 2, 3] * used:
        apply_action(graph.arrays, state, edge)
    mean_field.refit_field(graph.arrays, state, plan, memory, Arrival(0, 0.75), 1)
    places = np.outer(memory.levels.block, np.arange(1, 17)).ravel()
    assert memory.chance[-1] @ places == pytest.approx(4 * (400 - used) - 300, abs=10)


def test_a_refit_knows_which_types_of_its_slice_are_still_to_come():
    rates = np.zeros((2, 100))
    rates[0, :5], rates[1] = 0.4, 1
    graph = TypeGraph.from_matrix([[1, 0], [0, 1]], rates)
    problem = Problem(graph)
    plan = mean_field.field_plan(problem)
    for time, ahead in (0.025, 1), (0.06, 0):
        memory = mean_field.field_memory(plan)
        mean_field.refit_field(graph.arrays, new_state(problem), plan, memory, Arrival(1, time), 20)
        assert memory.fit.price[0, 0] == pytest.approx(stats.poisson.sf(0, ahead), abs=0.03)


def test_an_arrival_in_a_period_of_rate_0_is_no_evidence_on_the_rates():
    state = new_state(Problem(TypeGraph.from_matrix([[1]], [[0, 5]])))
    posterior = new_posterior(1)
    for time in 0.1, 0.2, 0.7:
        count_arrival(posterior, state, Arrival(0, time))
    assert posterior.counts.tolist() == [1, 1]


@pytest.mark.parametrize("spec", ["power-law:n=400,degree=14", "geometric:n=400,degree=16"])
def test_quick_refits_keep_most_of_what_refitting_gains(spec, monkeypatch):
    problem = Problem(spec)
    episodes = problem.arrivals.draw(0, 0, 100)

    def mean(name):
        return Rollout(make_policy(name), problem, 0).play(episodes, 0).rewards.mean()

    assert mean_field.quick_field_plan(problem).keeps_order
    quick = mean("mean-field:fits=16")
    monkeypatch.setattr(mean_field, "_MANY_EDGES", np.inf)
    full, once = mean("mean-field:fits=16"), mean("mean-field:fits=1")
    assert quick - once > 0.75 * (full - once) > 0
