import itertools
import math

import gymnasium as gym
import numpy as np
import pytest

import osm_gym
import policies
from osm_gym.engine.problem import Problem
from osm_gym.engine.rollout import Rollout
from osm_gym.models.matching.potential.screen import screen_of
from osm_gym.models.matching.potential.terms import alpha_beta

import oracles
from helpers import STOCHASTIC, random_graph


@pytest.mark.parametrize(("theta", "ratio"), [(0.4254, 0.7078), (0.5, 0.7062)])
def test_the_lemma_on_alpha_and_beta(theta, ratio):
    assert sum(alpha_beta(theta, 0.0)) == pytest.approx(ratio, abs=1e-4)
    assert alpha_beta(theta, 1.0) == pytest.approx((0, 0))
    k = 1 - math.log(1 - theta)
    for t in np.linspace(0, 1, 21):
        alpha, beta = alpha_beta(theta, t)
        slopes = np.subtract(alpha_beta(theta, t + 1e-6), alpha_beta(theta, t - 1e-6)) / 2e-6
        assert slopes == pytest.approx([-k / theta * beta, alpha + (1 / theta + k) * beta - 1], abs=1e-7)
        assert alpha + beta / theta <= 1


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_it_equals_the_literal_formulas_also_when_overruled(seed, weighted):
    graph, rng = random_graph(seed, (12, 9), weighted=weighted, rates="uneven"), np.random.default_rng(seed)
    weights, x = graph.weights.toarray(), osm_gym.natural_lp(graph).x.toarray()
    env = gym.make(STOCHASTIC, graph=graph)
    agent = policies.RegularizedGreedy().agent(env)
    for episode in range(4):
        (observation, _), held, ended = env.reset(seed=episode), np.zeros(9), False
        while not ended:
            i, t = observation["arrival_type"], float(observation["time"][0])
            scores = {
                j: weights[i, j] - held[j] - oracles.regularization(weights, graph.rates, x, held, t, i, j)
                for j in np.flatnonzero(weights[i] > held)
            }
            assert {row["action"]: row["score"] for row in agent.explain(observation)} == pytest.approx(
                scores, abs=1e-9
            )
            action = agent(observation)
            assert scores[action] >= max(scores.values()) - 1e-9 if scores else action == 9
            if scores:
                action = action if rng.random() < 0.7 else rng.choice(list(scores))
                held[action] = weights[i, action]
            observation, _, ended, _, _ = env.step(action)


def test_ties_go_to_the_lowest_index_and_labels_are_explained():
    graph = osm_gym.TypeGraph.from_matrix(np.ones((1, 3)), offline_labels=["a", "b", "c"])
    env = gym.make(STOCHASTIC, graph=graph, reference=[[0.5, 0, 0]])
    agent, (observation, _) = policies.RegularizedGreedy().agent(env), env.reset(options={"arrivals": [0]})
    assert [row["offline"] for row in agent.explain(observation)] == ["b", "c", "a"]
    assert agent(observation) == 1


def drawn_chances(graph, type_index, totals):
    """Return each offline vertex's chance, from the running totals that SWOR has just drawn from."""
    neighbours = graph.arrays.offline[graph.edge_types == type_index]
    totals = totals[: len(neighbours)]
    return np.bincount(neighbours, np.diff(totals, prepend=0) / totals[-1], graph.n_offline)


@pytest.mark.parametrize(
    ("name", "weighted"), [("regularized-greedy", False), ("regularized-greedy", True), ("stochastic-swor", False)]
)
@pytest.mark.parametrize("seed", range(4))
def test_weight_plus_potential_does_not_fall_in_expectation(name, weighted, seed):
    """The drift is computed exactly, in random states at random times."""
    graph, rng = random_graph(seed, weighted=weighted, rates="uneven"), np.random.default_rng(seed)
    weights, x = graph.weights.toarray(), osm_gym.natural_lp(graph).x.toarray()
    env = gym.make(STOCHASTIC, graph=graph)
    agent = osm_gym.make_policy(name).agent(env)

    def phi(held, t):
        return oracles.potential(weights, graph.rates, x, held, t)

    for t, _ in itertools.product([0.0, 0.25, 0.5, 0.875], range(4)):
        held = weights[rng.integers(7, size=6), range(6)] * (rng.random(6) < t)
        drift = (phi(held, t + 1e-7) - phi(held, t)) / 1e-7
        for i, rate in enumerate(graph.rates):
            gains = np.maximum(weights[i] - held, 0)
            chances = np.arange(7) == agent({"arrival_type": i, "time": [t], "held": held, "gain": gains})
            if name == "stochastic-swor" and not chances[6]:
                chances = drawn_chances(graph, i, agent._live._memory)
            for j in np.flatnonzero(chances[:6]):
                drift += rate * chances[j] * (gains[j] + phi(held + gains * (np.arange(6) == j), t) - phi(held, t))
        assert drift >= -1e-5


@pytest.mark.parametrize("disposal", [True, False])
@pytest.mark.parametrize("ties", [False, True])
def test_screening_on_the_lean_support_changes_no_choice(ties, disposal, monkeypatch):
    """With ties, twin vertices differ only in edges that the lean support lacks."""
    rng = np.random.default_rng(0)
    weights = rng.uniform(1, 2, (60, 20)).repeat(2, axis=1) if ties else rng.uniform(1, 2, (60, 40))
    large = (rng.random((60, 20)) < 0.2).repeat(2, axis=1)
    x = np.where(large, 0.03, rng.uniform(0, 5e-9, large.shape))
    screened, whole = (
        Problem(osm_gym.TypeGraph.from_matrix(weights), reference=x, free_disposal=disposal) for _ in "ab"
    )
    episodes = whole.arrivals.draw(0, 0, 30)
    edges = Rollout(policies.RegularizedGreedy(), screened, 0).play(episodes, 0, trace=True).edges
    monkeypatch.setattr("osm_gym.models.matching.potential.support._FEW_EDGES", 10**9)
    assert screened.derived(screen_of) and not whole.derived(screen_of)
    assert np.array_equal(edges, Rollout(policies.RegularizedGreedy(), whole, 0).play(episodes, 0, trace=True).edges)
