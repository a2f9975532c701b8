import numpy as np
import pytest
from scipy import stats

from osm_gym import Arrivals, InputError, TypeGraph
from osm_gym.arrivals.process import ArrivalProcess

from helpers import assert_frequencies

RATES = np.array([0.05, 3, 0.7, 1.25, 1])
GRAPH = TypeGraph.from_matrix(np.ones((5, 1)), RATES)


def test_poisson_counts_types_and_times():
    episodes = ArrivalProcess(GRAPH, "poisson").draw(1, 0, 20_000)
    counts = np.minimum(np.diff(episodes.start), 13)
    assert_frequencies(counts, {k: stats.poisson.pmf(k, 6) for k in range(13)} | {13: stats.poisson.sf(12, 6)})
    assert_frequencies(episodes.types, dict(enumerate(RATES / 6)))
    assert stats.kstest(episodes.times, "uniform").pvalue > 1e-4
    assert all((np.diff(episodes.episode(k).times) >= 0).all() for k in range(100))


def test_fixed_arrivals_are_evenly_spaced():
    episodes = ArrivalProcess(GRAPH, "fixed").draw(1, 0, 5_000)
    assert np.allclose(episodes.times.reshape(-1, 6), np.arange(6) / 6)
    assert_frequencies(episodes.types, dict(enumerate(RATES / 6)))


def test_permutations_are_uniform():
    orders = ArrivalProcess(GRAPH, "permutation").draw(1, 0, 5_000).types.reshape(-1, 5)
    assert (np.sort(orders) == np.arange(5)).all()
    for place in range(5):
        assert_frequencies(orders[:, place], dict.fromkeys(range(5), 0.2))


def test_an_episode_depends_only_on_its_key_and_number():
    process = ArrivalProcess(GRAPH, "poisson")
    assert np.array_equal(process.draw(3, 0, 50).episode(40).times, process.draw(3, 40, 1).times)
    assert not np.array_equal(process.draw(4, 40, 1).times, process.draw(3, 40, 1).times)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([5], "no type 5"),
        ([0.5], "whole numbers"),
        (Arrivals([0, 1], [0.5, 0.2]), "never decrease"),
        (Arrivals([0], [np.nan]), r"\[0, 1\]"),
        (Arrivals([0], [0.1, 0.2]), "each one time"),
        ("poison", "Did you mean 'poisson'"),
    ],
)
def test_bad_arrivals(given, message):
    with pytest.raises(InputError, match=message):
        ArrivalProcess(GRAPH, given)
