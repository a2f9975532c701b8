import json

import gymnasium as gym
import numpy as np
import pytest

import osm_gym
from osm_gym import FEATURES, TypeGraph

import oracles
from helpers import CANDIDATES, SAMPLES, play, random_graph, random_player


def table(observation):
    return dict(zip(FEATURES, observation.reshape(-1, len(FEATURES)).T, strict=True))


@pytest.mark.parametrize("seed", range(8))
def test_features_follow_their_definitions(seed):
    graph = random_graph(seed, (10, 7), weighted=seed > 2, rates="uneven")
    weights, x, held, rates = graph.weights.toarray(), osm_gym.natural_lp(graph).x.toarray(), np.zeros(7), graph.rates
    arrivals, env = osm_gym.Arrivals(np.arange(10), np.arange(10) / 16), gym.make(CANDIDATES, graph=graph)
    observation, _ = env.reset(options={"arrivals": arrivals})
    for i, t in zip(*arrivals, strict=True):
        gains, seen = np.maximum(weights - held, 0), table(observation)
        free, degrees = gains > 0, np.maximum((gains > 0).sum(axis=1), 1)
        shortlist = env.unwrapped.batch.slots[0].memory.shortlist.edge[: int(seen["present"].sum())]
        offline = graph.arrays.offline[shortlist]
        assert (
            sorted(offline) == np.flatnonzero(free[i]).tolist()
            and not observation[len(offline) * len(FEATURES) :].any()
        )
        for place, j in enumerate(offline):
            penalty = oracles.regularization(weights, rates, x, held, t, i, j)
            expected = {
                "time_left": 1 - t,
                "choices": np.log(len(offline)) / 2,
                "gain": gains[i, j] / gains[i].max(),
                "displaced": held[j] / weights[i, j],
                "lp_share": x[i, j] / rates[i],
                "lp_loss": np.minimum(gains[:, j], gains[i, j]) @ x[:, j] / gains[i].max(),
                "regularized_gain": (gains[i, j] - penalty) / gains[i].max(),
            }
            for name, each in {
                "even_demand": rates / degrees,
                "sole_demand": rates * (degrees == 1),
                "reach": rates,
            }.items():
                expected[name] = np.log((1 - t) * each @ free[:, j] + 0.01) / 2
            assert {name: seen[name][place] for name in expected} == pytest.approx(expected, abs=1e-5)
        held[offline[:1]] = weights[i, offline[:1]]
        observation = env.step(0)[0]


def test_the_features_are_those_that_saved_policies_were_trained_on():
    for case in json.loads((SAMPLES / "features-v0.json").read_text()):
        graph = TypeGraph.from_matrix(case["weights"], case["rates"])
        env = gym.make(CANDIDATES, graph=graph, reference=case["x"], candidates=2, free_disposal=case["free_disposal"])
        steps, _ = play(env, lambda _: 0, options={"arrivals": case["arrivals"]})
        np.testing.assert_allclose([seen for seen, *_ in steps], case["observations"], atol=1e-5)


def test_the_scale_of_the_weights_does_not_show():
    graph = random_graph(1, weighted=True)
    small, large = (
        [seen for seen, *_ in play(gym.make(CANDIDATES, graph=one), lambda _: 0, seed=0)[0]]
        for one in (graph, graph.replace(weights=graph.weights.data * 1024))
    )
    np.testing.assert_allclose(small, large, atol=1e-6)


def test_a_short_list_keeps_the_least_wanted_neighbour():
    graph = TypeGraph.from_matrix([[1, 1, 1], [1, 0, 0], [0, 0, 1]])
    _, info = play(gym.make(CANDIDATES, graph=graph, candidates=1), lambda _: 0, options={"arrivals": [0, 1, 2]})
    assert info["total_reward"] == 3


@pytest.mark.parametrize("free_disposal", [True, False])
@pytest.mark.parametrize("graph", [None, "erdos-renyi:weights=edge", TypeGraph.from_matrix([[1]])])
def test_passing_over_drops_only_the_steps_without_a_choice(graph, free_disposal):
    options = {"graph": graph, "free_disposal": free_disposal}
    steps, info = play(gym.make(CANDIDATES, **options), lambda seen: 0 if seen[0] else 8, seed=5)
    fewer, short_info = play(gym.make(CANDIDATES, pass_over=True, **options), lambda seen: 0 if seen[0] else 8, seed=5)
    choices = [seen for seen, *_ in steps if table(seen)["present"].sum() + table(seen)["may_wait"][0] > 1]
    assert np.array_equal(choices or [np.zeros(8 * len(FEATURES))], [seen for seen, *_ in fewer])
    assert sum(reward for *_, reward in fewer) == pytest.approx(info["total_reward"]) == short_info["total_reward"]


@pytest.mark.parametrize(
    "graphs",
    [["six-cycles:n=6", "geometric:n=30,weights=edge"], lambda rng: random_graph(rng.integers(99), weighted=True)],
)
def test_a_graph_is_drawn_at_each_reset(graphs):
    def fingerprints():
        env, seen = gym.make(CANDIDATES, graph=graphs), []
        for seed in [3, *[None] * 9]:
            _, info = play(env, random_player(env, 0), seed=seed)
            assert info["total_reward"] <= info["optimum"] + 1e-9
            seen.append(env.unwrapped.graph.fingerprint)
        return seen

    assert fingerprints() == fingerprints() and len(set(fingerprints())) > 1
