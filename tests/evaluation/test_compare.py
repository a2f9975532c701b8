import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest

import osm_gym
import policies
from osm_gym import InputError, TypeGraph, compare
from osm_gym.authoring import Policy, Program, inline
from osm_gym.evaluation import chunks

from helpers import STOCHASTIC, play, random_graph

TWO = ["regularized-greedy", "stochastic-swor"]


def skip(observation):
    return len(observation["gain"])


def test_results_depend_on_neither_workers_nor_company(monkeypatch):
    alone = compare("default", ["stochastic-swor"], episodes=500, jobs=1)
    with ThreadPoolExecutor(3) as pool:
        assert compare("default", ["stochastic-swor"], episodes=500, executor=pool).rows == alone.rows
    monkeypatch.setattr(chunks, "_ARRIVALS_A_CHUNK", 700)
    crowd = compare(["six-cycles", "default"], ["ranking", *TWO], episodes=800, jobs=3)
    assert np.array_equal(crowd.rewards("stochastic-swor", graph="default")[:500], alone.rewards("stochastic-swor"))
    assert compare("default", ["stochastic-swor"], episodes=500, seed=1).rows != alone.rows


def test_the_default_graph_tells_the_policies_apart():
    names = ["learned", "least-demand", *TWO, "ranking", "suggested-matching"]
    result = compare(policies=names, episodes=5_000)
    assert all(result.difference(*names[at : at + 2]).low > 0 for at in range(5))


@pytest.mark.parametrize("graph", ["default", random_graph(1, weighted=True, rates="uneven").replace(rates=0.3)])
def test_a_function_is_scored_like_the_compiled_policy(graph):
    agent = policies.RegularizedGreedy().agent(gym.make(STOCHASTIC, graph=graph))
    result = compare(graph, [{"function": lambda seen: agent(seen)}, "regularized-greedy"], episodes=40)
    assert np.array_equal(result.rewards("function"), result.rewards("regularized-greedy"))
    assert result.rows[0] | {"policy": ""} == result.rows[1] | {"policy": ""}


def test_an_environment_can_replay_an_evaluation_episode_but_does_not_by_default():
    result, env = compare("default", "ranking", episodes=6, seed=2), gym.make(STOCHASTIC)
    agent = policies.Ranking().agent(env, seed=2)
    _, info = play(env, agent, options={"seed": 2, "episode": 5})
    assert (info["total_reward"], info["optimum"]) == (result.rewards("ranking")[5], result.optima()[5])
    assert [play(env, skip, seed=seed)[1]["optimum"] for seed in [2, *[None] * 5]] != result.optima().tolist()


def test_skips_illegal_actions_and_the_greedy_option():
    graph, options = TypeGraph.from_matrix([[1, 3]]), {"arrivals": [0, 0, 0], "episodes": 4}
    players = [skip, lambda _: 0, osm_gym.on_candidates(lambda _: 0)]
    figures = [
        (r["mean_reward"], r["mean_skips"], r["illegal_actions"]) for r in compare(graph, players, **options).rows
    ]
    assert figures == [(0, 3, 0), (1, 2, 8), (4, 1, 4)]
    assert [row["mean_reward"] for row in compare(graph, players, greedy=True, **options).rows] == [4, 4, 4]
    with pytest.raises(InputError, match="outside the space"):
        compare(graph, [lambda _: 3], **options)


@inline
def _any_number(graph, state, plan, memory, arrival, rng):
    return 10**9


def test_a_compiled_policy_cannot_take_an_edge_that_is_not_there():
    class Wild(Policy):
        name = "wild"

        def prepare(self, problem, rng):
            return Program(_any_number)

    (row,) = compare("default", Wild(), episodes=3, arrivals="fixed").rows
    assert (row["mean_reward"], row["illegal_actions"]) == (0, 300)


def test_rows_form_a_full_grid_over_references():
    result = compare("default", [*TWO, "ranking"], reference=["natural-lp", "monte-carlo"], episodes=200)
    ratios = {(row["policy"], row["reference"]): row["ratio"] for row in result.rows}
    assert len(ratios) == 6 and len(set(ratios.values())) == 5
    assert ratios["ranking", "natural-lp"] == ratios["ranking", "monte-carlo"]


def test_all_says_what_it_left_out():
    result = compare("erdos-renyi:n=20,rates=uneven", "all", episodes=2)
    assert len(result.rows) == 15
    assert "Left out: optimal-online (it handles up to 16" in repr(result) and "needs whole rates" in repr(result)


def test_nothing_to_match_and_a_single_episode():
    (empty,) = compare(TypeGraph.from_matrix([[1]], 1e-9), "greedy", episodes=5).rows
    (single,) = compare("default", "greedy", episodes=1).rows
    assert (empty["ratio"], empty["ci95"], single["ci95"]) == (1, [0, 1], [0, 1])


def test_an_interrupted_sweep_resumes(empty_cache, monkeypatch):
    expected, played, run = compare("default", [*TWO, "ranking"], episodes=50).rows, [], chunks.Workers.run

    def counted(self, job, advance):
        played.append(job)
        if len(played) == 3:
            raise KeyboardInterrupt
        return run(self, job, advance)

    monkeypatch.setattr(chunks.Workers, "run", counted)
    with pytest.raises(KeyboardInterrupt):
        compare("default", [*TWO, "ranking"], episodes=50)
    assert compare("default", TWO, episodes=50, seed=1).rows != expected[:2] and len(played) == 6
    assert compare("default", [*TWO, "ranking"], episodes=50).rows == expected and len(played) == 8
    assert not list((empty_cache / "unfinished").iterdir())


def test_memory_grows_only_by_the_stored_totals():
    def peak(episodes):
        tracemalloc.start()
        compare("default", "ranking", episodes=episodes, jobs=1)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(10)
    assert peak(80_000) - peak(40_000) < 40_000 * 8 * 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"episodes": 0}, "episodes must"),
        ({"seed": -1}, "seed must"),
        ({"jobs": 0}, "jobs must"),
        ({"policies": []}, "no policy"),
        ({"policies": [3]}, "not a policy"),
        ({"policies": ["missing.json"]}, "Cannot read missing.json"),
        ({"graph": []}, "empty"),
        ({"ties": "sorted"}, "tie rule"),
        ({"executor": "tcp://127.0.0.1:1"}, "submit"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(InputError, match=message):
        compare(**options)
