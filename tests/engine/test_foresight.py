"""Nothing that happens later, or that policies may not know, changes a decision."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import osm_gym
from osm_gym.authoring import Problem

from helpers import CANDIDATES_V1, STOCHASTIC, play, same

GRAPH = osm_gym.load_graph("geometric:n=8,types=14,degree=4,capacity=2,load=2,rates=uneven,weights=edge")
POLICIES = ["mean-field", "learned", "re-solve", "stochastic-swor", "greedy"]


def six_days(unknown_at=()):
    rng = np.random.default_rng(0)
    times = pd.Timestamp("2030-01-01") + pd.to_timedelta(np.sort(rng.integers(0, 6 * 86_400, 200)), "s")
    rows = pd.DataFrame({"time": times, "type": rng.choice(GRAPH.type_labels, 200)})
    extra = rows.iloc[list(unknown_at)].assign(type="nobody knows")
    return osm_gym.read_log(pd.concat([rows, extra]).sort_values("time", kind="stable"))


def test_an_unknown_type_changes_no_decision_on_any_day():
    plain, *others = (
        osm_gym.compare(GRAPH, POLICIES, arrivals=six_days(unknown_at), free_disposal=False, progress=False)
        for unknown_at in ((), [199], range(0, 200, 19))
    )
    for result in others:
        assert np.allclose(result.optima(), plain.optima(), rtol=1e-12)
        for policy in POLICIES:
            assert np.array_equal(result.rewards(policy), plain.rewards(policy)), policy


@pytest.mark.parametrize("env_id", [STOCHASTIC, CANDIDATES_V1])
def test_an_unknown_type_on_the_last_day_changes_no_earlier_observation(env_id):
    envs = [gym.make(env_id, graph=GRAPH, arrivals=log, free_disposal=False) for log in (six_days(), six_days([199]))]
    first, second = (play(env, lambda seen: seen["action_mask"].argmax(), options={"episode": 2}) for env in envs)
    assert same(first, second)


def test_a_policy_is_prepared_on_the_graph_as_it_was_given():
    known = Problem(GRAPH, arrivals=six_days([199])).known
    assert known.graph.type_labels == known.hindsight.graph.type_labels == GRAPH.type_labels


def test_an_unknown_label_in_the_true_rates_moves_no_turn():
    graph = osm_gym.TypeGraph.from_matrix(np.ones((4, 2)), 0.5, type_labels=list("abcd"))
    rates = dict.fromkeys("abcd", 0.7)
    plain, more = (Problem(graph, arrivals="ordered", true_rates=true) for true in (rates, rates | {"z": 0.9}))
    episodes = more.arrivals.draw(0, 0, 50)
    assert (episodes.types == 4).any()
    assert same(tuple(episodes.only(episodes.types < 4)), tuple(plain.arrivals.draw(0, 0, 50)))
