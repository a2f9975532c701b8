import math

import numpy as np
import pytest

import osm_gym
from osm_gym import InputError, TypeGraph

import oracles
from helpers import needs_data, random_graph

# From an independent solver.
VALUES = {"caltech36": 637.95711, "reed98": 805.29181, "ce-gn": 1487.4742, "ce-pg": 1025.89495, "beause": 450.31741}
VALUES |= {
    "mbeaflw": 445.28951,
    "hi-tech": 27.46458,
    "physicians": 197.64038,
    "gent113": 97.69198,
    "lp-blend": 73.69315,
}


def assert_feasible(graph, solution):
    weights, x = graph.weights.toarray(), solution.x.toarray()
    assert (x >= 0).all() and not x[weights == 0].any()
    for row, limit in oracles.natural_lp_constraints(weights, graph.rates):
        assert (row * x).sum() <= limit + 1e-12
    assert (weights * x).sum() == pytest.approx(solution.value)


@pytest.mark.parametrize("seed", range(40))
def test_agrees_with_highs_on_every_subset(seed):
    graph = random_graph(seed, weighted=seed % 4 > 0, rates="uneven")
    weights, solution = graph.weights.toarray(), osm_gym.natural_lp(graph)
    exact = oracles.edge_lp(weights, oracles.natural_lp_constraints(weights, graph.rates))
    assert_feasible(graph, solution)
    assert solution.value == pytest.approx(exact, rel=1e-6)
    assert solution.converged and solution.upper_bound >= exact * (1 - 1e-9)


@pytest.mark.parametrize("rate", [1e-9, 0.3, 50, 1e6])
def test_one_edge(rate):
    assert osm_gym.natural_lp(TypeGraph.from_matrix([[7]], rate)).value == pytest.approx(
        -7 * math.expm1(-rate), rel=1e-6
    )


def test_stopping_short_is_said_and_still_feasible():
    graph = random_graph(1, weighted=True, rates="uneven")
    with pytest.warns(RuntimeWarning, match="short of the tolerance"):
        solution = osm_gym.natural_lp(graph, max_sweeps=2)
    assert_feasible(graph, solution)
    assert not solution.converged and solution.value < osm_gym.natural_lp(graph).value <= solution.upper_bound


@pytest.mark.parametrize("tolerance", [0, -1, math.nan, "small"])
def test_bad_tolerance(tolerance):
    with pytest.raises(InputError, match="tolerance"):
        osm_gym.natural_lp("default", tolerance)


@needs_data
@pytest.mark.parametrize("name", VALUES)
def test_public_graphs(name):
    solution = osm_gym.natural_lp(name)
    assert solution.value == pytest.approx(VALUES[name], rel=1e-5)
    assert solution.gap <= 1e-6


@needs_data
def test_gmission():
    solution = osm_gym.natural_lp("gmission", 1e-4)
    assert solution.gap <= 1e-4 and 5285.2 < solution.value < 5290.3
    assert np.all(solution.x.sum(axis=1) <= 1 + 1e-12)
