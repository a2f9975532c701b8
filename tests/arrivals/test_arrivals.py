import numpy as np
import pytest
from scipy import stats

import osm_gym
from osm_gym import Arrivals, InputError, TypeGraph
from osm_gym.arrivals.process import arrival_process
from osm_gym.engine.problem import Problem

from helpers import assert_frequencies

RATES = np.array([0.05, 3, 0.7, 1.25, 1])
GRAPH = TypeGraph.from_matrix(np.ones((5, 1)), RATES)


def test_poisson_counts_types_and_times():
    episodes = arrival_process(GRAPH, "poisson").draw(1, 0, 20_000)
    counts = np.minimum(np.diff(episodes.start), 13)
    assert_frequencies(counts, {k: stats.poisson.pmf(k, 6) for k in range(13)} | {13: stats.poisson.sf(12, 6)})
    assert_frequencies(episodes.types, dict(enumerate(RATES / 6)))
    assert stats.kstest(episodes.times, "uniform").pvalue > 1e-4
    assert all((np.diff(episodes.episode(k).times) >= 0).all() for k in range(100))


def test_fixed_arrivals_are_evenly_spaced():
    episodes = arrival_process(GRAPH, "fixed").draw(1, 0, 5_000)
    assert np.allclose(episodes.times.reshape(-1, 6), np.arange(6) / 6)
    assert_frequencies(episodes.types, dict(enumerate(RATES / 6)))


def test_permutations_are_uniform():
    orders = arrival_process(GRAPH, "permutation").draw(1, 0, 5_000).types.reshape(-1, 5)
    assert (np.sort(orders) == np.arange(5)).all()
    for place in range(5):
        assert_frequencies(orders[:, place], dict.fromkeys(range(5), 0.2))


def test_an_episode_depends_only_on_its_key_and_number():
    process = arrival_process(GRAPH, "poisson")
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
        arrival_process(GRAPH, given)


def counts_by_period(process, periods, episodes=4_000):
    drawn = process.draw(1, 0, episodes)
    counts = np.zeros((process.graph.n_types + process.has_unknown_types, periods))
    np.add.at(counts, (drawn.types, np.minimum(drawn.times * periods, periods - 1).astype(int)), 1)
    assert all((np.diff(drawn.episode(k).times) >= 0).all() for k in range(50))
    return counts / episodes


PERIODS = np.array([[0, 2, 0, 1], [0.5, 0, 0, 3], [0, 0, 0, 0]])


@pytest.mark.parametrize(
    ("true_rates", "expected"),
    [(None, PERIODS), (PERIODS[::-1, ::-1], PERIODS[::-1, ::-1]), ([6, 0, 0], PERIODS * [[2], [0], [0]])],
)
def test_poisson_counts_follow_each_periods_true_rate(true_rates, expected):
    process = arrival_process(osm_gym.TypeGraph.from_matrix(np.ones((3, 1)), PERIODS), "poisson", true_rates)
    assert (np.abs(counts_by_period(process, 4) - expected) <= 4.5 * np.sqrt(expected / 4_000)).all()


def test_ordered_types_come_in_turn_with_their_chances():
    chances = np.array([0.2, 1, 0, 0.7])
    process = arrival_process(osm_gym.TypeGraph.from_matrix(np.ones((4, 1)), chances), "ordered")
    errors = np.abs(counts_by_period(process, 4) - np.diag(chances))
    assert (errors <= 4.5 * np.sqrt(np.diag(chances * (1 - chances)) / 4_000)).all()


def test_noise_has_mean_one_and_a_factor_that_all_types_share():
    process = arrival_process(osm_gym.TypeGraph.from_matrix(np.ones((2, 1)), 400), "poisson", noise=0.3)
    drawn = process.draw(0, 0, 3_000)
    factors = np.array([np.bincount(drawn.episode(k).types) for k in range(3_000)]) / 400
    assert factors.mean(axis=0) == pytest.approx(1, abs=0.035)
    assert np.cov(np.log(factors).T) == pytest.approx(np.array([[0.183, 0.09], [0.09, 0.183]]), abs=0.02)
    assert np.array_equal(process.draw(0, 7, 1).types, drawn.episode(7).types)


def test_the_times_of_fixed_arrivals_do_not_reveal_their_true_number():
    graph = osm_gym.TypeGraph.from_matrix(np.ones((2, 1)), 5)
    few, many = (arrival_process(graph, "fixed", rate).draw(0, 0, 1).times for rate in (2, 9))
    assert (len(few), len(many)) == (4, 18) and np.array_equal(few, many[:4])


def test_arrivals_are_replayed_by_label():
    graph = osm_gym.TypeGraph.from_matrix(np.ones((2, 1)), type_labels=["north", "south"])
    assert arrival_process(graph, ["south", "north"]).draw(0, 0, 1).types.tolist() == [1, 0]
    with pytest.raises(osm_gym.InputError, match="Did you mean 'south'"):
        arrival_process(graph, ["suoth"])


@pytest.mark.parametrize(
    ("rules", "cause"),
    [
        ({"arrivals": "ordered"}, "at most 1"),
        ({"noise": -1}, "noise must be"),
        ({"noise": 0.1, "arrivals": "permutation"}, "follow no rates"),
        ({"true_rates": [1, 2, 3]}, "shape"),
    ],
)
def test_rules_that_do_not_fit_are_refused(rules, cause):
    with pytest.raises(osm_gym.InputError, match=cause):
        Problem(osm_gym.TypeGraph.from_matrix(np.ones((2, 1)), 2), **rules)


@pytest.mark.parametrize("rates", [[[3, 0, 1], [1, 0, 5]], [[0, 4], [0, 3]], [2.5, 4]])
def test_a_replayed_list_gets_the_times_of_fixed_arrivals(rates):
    graph = osm_gym.TypeGraph.from_matrix(np.ones((2, 1)), rates)
    fixed = arrival_process(graph, "fixed").draw(0, 0, 1).times
    replayed = arrival_process(graph, [0] * (len(fixed) + 2)).draw(0, 0, 1).times
    assert replayed.tolist() == [*fixed, 1, 1]
