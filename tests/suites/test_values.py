import functools
from dataclasses import replace

import gymnasium as gym
import pytest

import osm_gym
from osm_gym import InputError
from osm_gym.suites.named import SUITES

from helpers import CANDIDATES_V1, needs_data

EVERY_SUITE = [pytest.param(name, marks=[needs_data] if suite.public_data else []) for name, suite in SUITES.items()]


@pytest.mark.parametrize("name", EVERY_SUITE)
def test_the_parts_make_up_the_suite_and_their_rows_load_as_graphs(name, monkeypatch):
    # Each part lists the whole suite, which for public data means reading its files.
    monkeypatch.setitem(SUITES, name, replace(SUITES[name], instances=functools.cache(SUITES[name].instances)))
    suite = osm_gym.load_suite(name)
    parts = [osm_gym.load_suite(f"{name}/{part}") for part in suite.parts]
    tests = [part.test for part in parts]
    assert sorted(graph.name for test in tests for graph, _ in test) == sorted(one.name for one in suite.instances())
    tested = {graph for test in tests for graph, rules in test if isinstance(rules.get("arrivals", ""), str)}
    for part, test in zip(parts, tests, strict=True):
        graph = test[-1][0]
        assert osm_gym.load_graph(f"{name}/{graph.name}") == graph
        bare = osm_gym.load_graph(graph.name)  # The name of a family gives that, without the suite's rounding.
        assert bare.weights.data == pytest.approx(graph.weights.data) and bare.rates == pytest.approx(graph.rates)
        assert part.train(1)[0][0] not in tested


def test_a_part_has_its_own_rules_in_testing_training_and_environments():
    noisy = osm_gym.load_suite("markets-v1/noisy")
    assert len(noisy.test) == 36 and {rules["noise"] for _, rules in noisy.test + noisy.train(8)} == {0.4}
    assert noisy.train(3, seed=1) == noisy.train(3, seed=1) != noisy.train(3, seed=2)
    for options in ({"suite": noisy.name}, {"graph": noisy.train(2)}, {"graph": noisy.test[0]}):
        env = gym.make(CANDIDATES_V1, **options)
        assert all(env.reset(seed=seed) and env.unwrapped.problem.rules.noise == 0.4 for seed in range(4))


def test_a_wrong_name_gets_the_near_one():
    with pytest.raises(InputError, match="Did you mean 'noisy'"):
        osm_gym.load_suite("markets-v1/nosy")
    with pytest.raises(InputError, match="Did you mean 'markets-v1'"):
        osm_gym.load_suite("markets")
