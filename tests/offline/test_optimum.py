import numpy as np
import pytest

import osm_gym
from osm_gym.arrivals.process import ArrivalProcess
from osm_gym.offline.hopcroft_karp import match_in_order, path_work
from osm_gym.offline.optimum import Hindsight

import oracles
from helpers import needs_data, random_graph


def assert_equals_scipy(graph, count):
    weights, episodes = graph.weights.toarray(), ArrivalProcess(graph, "poisson").draw(0, 0, count)
    expected = [oracles.optimum(weights, episodes.episode(k).types) for k in range(count)]
    assert Hindsight(graph).optima(episodes) == pytest.approx(expected, rel=1e-12)
    for k in range(0 if graph.weighted else count):
        work = path_work(graph)
        match_in_order(graph.arrays.start, graph.arrays.offline, work, episodes.episode(k).types.copy())
        assert (work.owner >= 0).sum() == expected[k]


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("seed", range(30))
def test_equals_scipy(seed, weighted):
    rng = np.random.default_rng(seed)
    shape, density = tuple(rng.integers(1, 60, 2)), rng.choice([0.04, 0.1, 0.5])
    assert_equals_scipy(random_graph(seed, shape, weighted=weighted, rates="uneven", density=density), 25)


@needs_data
@pytest.mark.parametrize("name", ["caltech36", "mbeaflw", "gmission"])
def test_equals_scipy_on_public_graphs(name):
    assert_equals_scipy(osm_gym.load_graph(name), 3)


def test_a_layered_graph_has_too_many_paths_to_try_each():
    layers = np.kron(np.eye(200) + np.eye(200, k=1), np.ones((3, 3)))
    types = [*range(600), 0, 1, 2]
    assert osm_gym.hindsight_optimum(osm_gym.TypeGraph.from_matrix(layers), types) == oracles.optimum(layers, types)


def test_no_arrivals():
    assert osm_gym.hindsight_optimum("default", []) == 0
