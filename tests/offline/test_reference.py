import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import osm_gym
from osm_gym import InputError, TypeGraph
from osm_gym.engine.problem import Problem
from osm_gym.offline import reference

from helpers import random_graph


def sampled(graph, **options):
    return Problem(graph, reference="monte-carlo", **options).x


def test_tie_rules():
    graph = TypeGraph([0, 0], [1, 0], shape=(1, 2))
    once, twice = 1 - math.exp(-1), 1 - 2 * math.exp(-1)
    assert sampled(graph, ties="listed") == pytest.approx([twice, once], abs=0.02)
    assert sampled(TypeGraph([0, 0], [0, 1], shape=(1, 2)), ties="listed") == pytest.approx([once, twice], abs=0.02)
    assert sampled(graph) == pytest.approx([(once + twice) / 2] * 2, abs=0.02)


def test_the_heavier_type_has_priority():
    chance = 1 - math.exp(-1)
    assert sampled(TypeGraph.from_matrix([[1], [2]])) == pytest.approx([(1 - chance) * chance, chance], abs=0.02)


def test_rows_stay_within_their_rates_for_any_number_of_threads():
    graph = random_graph(0, (6, 40), rates="uneven")
    x = sampled(graph, jobs=1, cache=False)
    assert (graph.edge_matrix(x).sum(axis=1) <= graph.rates * (1 + 1e-12)).all()
    assert np.array_equal(x, sampled(graph, jobs=3, cache=False))


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[0.6, 0.6], [0, 0]], "row 0"),
        ([[0.7, 0], [0, 0]], "column 0"),
        ([[0.45, 0], [0.45, 0]], "column 0"),
        ([[0, 0], [0, 0.1]], "no edge"),
        ([[-0.1, 0], [0, 0]], "negative"),
        ([[0.1]], "shape"),
        ("monte-karlo", "Did you mean 'monte-carlo'"),
    ],
)
def test_an_infeasible_reference_is_refused(matrix, message):
    with pytest.raises(InputError, match=message):
        Problem(TypeGraph.from_matrix([[1, 1], [1, 0]]), reference=matrix)


def test_our_own_solution_is_accepted_as_a_matrix():
    graph = random_graph(3, (40, 40), weighted=True, rates="uneven")
    assert np.array_equal(Problem(graph, reference=osm_gym.natural_lp(graph).x).x, Problem(graph).x)


def test_the_cache_is_used_and_rebuilt_when_damaged(empty_cache, monkeypatch):
    solved, solve = [], reference.solve_lp
    monkeypatch.setattr(reference, "solve_lp", lambda *arguments: solved.append(1) or solve(*arguments))
    x = Problem().x
    assert np.array_equal(Problem(osm_gym.load_graph().replace(name="renamed")).x, x) and len(solved) == 1
    (file,) = empty_cache.rglob("*.npz")
    whole = file.read_bytes()
    for count, damaged in enumerate([b"", whole[:500], whole[:1000] + bytes(8) + whole[1008:]], 2):
        file.write_bytes(damaged)
        assert np.array_equal(Problem().x, x) and np.array_equal(Problem().x, x) and len(solved) == count


def test_concurrent_runs_and_an_unwritable_cache(empty_cache, monkeypatch):
    with ThreadPoolExecutor(6) as pool:
        solutions = list(pool.map(lambda _: Problem().x, range(12)))
    (file,) = [path for path in empty_cache.rglob("*") if path.is_file()]
    monkeypatch.setenv("OSM_GYM_CACHE", str(file))
    assert all(np.array_equal(x, Problem().x) for x in solutions)
