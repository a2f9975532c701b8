import math

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import osm_gym
import policies
from osm_gym import TypeGraph
from osm_gym.lookup import registered

from helpers import random_graph


def exact(graph):
    return policies.OptimalOnline().expected_reward(graph)


def test_optimal_online_matches_closed_forms():
    assert exact(TypeGraph.from_matrix([[3]], 0.7)) == pytest.approx(3 * (1 - math.exp(-0.7)), rel=1e-6)
    assert exact(TypeGraph.from_matrix(np.ones((2, 16)), 6)) == pytest.approx(
        stats.poisson.sf(range(16), 12).sum(), rel=1e-6
    )
    # One vertex, and weights 1 and 4: take either until the value of waiting reaches 1, and before that only 4.
    switch = math.log(5 / 3) / 2
    assert exact(TypeGraph.from_matrix([[1], [4]])) == pytest.approx(4 - 3 * math.exp(switch - 1), rel=1e-6)


def test_optimal_online_matches_a_literal_solution():
    graph = random_graph(1, (4, 3), weighted=True, rates="uneven", density=0.7)
    weights = graph.weights.toarray()

    def slope(_, values):
        def best(free, row):
            return max(
                [0] + [row[j] + values[free ^ 1 << j] - values[free] for j in range(3) if free >> j & 1 and row[j]]
            )

        return [
            sum(rate * best(free, row) for rate, row in zip(graph.rates, weights, strict=True)) for free in range(8)
        ]

    assert exact(graph) == pytest.approx(
        solve_ivp(slope, (0, 1), np.zeros(8), "LSODA", rtol=1e-10, atol=1e-12).y[-1, -1]
    )


@pytest.mark.parametrize(("weighted", "rates"), [(False, "even"), (False, "uneven"), (True, "whole"), (True, "uneven")])
def test_optimal_online_earns_its_value_and_nothing_beats_it(weighted, rates):
    graph = random_graph(11, (9, 8), weighted=weighted, rates=rates, density=0.3)
    result = osm_gym.compare(graph, "all", episodes=20_000, free_disposal=False)
    rewards = result.rewards("optimal-online")
    assert abs(rewards.mean() - exact(graph)) < 4 * stats.sem(rewards)
    for row in result.rows:
        assert result.difference(row["policy"], "optimal-online").low <= 0


@pytest.mark.parametrize(
    ("graph", "message"), [("default", "up to 16"), (random_graph(1, weighted=True), "free disposal")]
)
def test_optimal_online_refuses_what_it_cannot_solve(graph, message):
    with pytest.raises(osm_gym.InputError, match=message):
        osm_gym.compare(graph, ["optimal-online"])


PROVEN = [name for name in registered() if osm_gym.make_policy(name).guarantee.ratio]
ADVERSARIAL = [name for name in PROVEN if not osm_gym.make_policy(name).uses_type_graph]


def assert_proven_ratios_hold(result, least_rows):
    rows = [row for row in result.rows if row["policy"] in PROVEN]
    assert len(rows) >= least_rows
    for row in rows:
        assert row["ci95"][1] >= osm_gym.make_policy(row["policy"]).guarantee.ratio, row


@pytest.mark.parametrize(
    "spec",
    [
        "manshadi-hard:n=30",
        "soliton-hard:n=40",
        "six-cycles:n=60",
        "upper-triangular:n=60",
        "erdos-renyi:n=100,degree=4.9",
        "left-regular:n=100,degree=2",
        "power-law:rates=uneven",
    ],
)
def test_proven_ratios_in_the_stochastic_model(spec):
    assert_proven_ratios_hold(osm_gym.compare(spec, "all", episodes=2_000), 14)
    assert_proven_ratios_hold(osm_gym.compare(spec, "manshadi", episodes=2_000, reference="monte-carlo"), 1)


@pytest.mark.parametrize("spec", ["manshadi-hard:n=20,weights=edge", "geometric:weights=edge,rates=uneven,load=2"])
def test_proven_ratios_with_weights(spec):
    names = ["regularized-greedy", "top-half", "suggested-matching", "greedy"]
    assert_proven_ratios_hold(osm_gym.compare(spec, names, episodes=2_000), 4)


def test_proven_ratios_in_the_worst_order_of_the_triangle():
    result = osm_gym.compare("upper-triangular:n=80", ADVERSARIAL, arrivals=np.arange(80), episodes=2_000)
    assert_proven_ratios_hold(result, 5)
    assert result.rewards("ranking").mean() / 80 == pytest.approx(1 - 1 / math.e, abs=0.01)
