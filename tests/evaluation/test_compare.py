import re
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest

import osm_gym
import policies
from osm_gym import InputError, TypeGraph, compare
from osm_gym.authoring import Policy, Program, inline
from osm_gym.engine.problem import Problem
from osm_gym.evaluation import workers
from osm_gym.registry import registered

from helpers import STOCHASTIC, play, random_graph

TWO = ["regularized-greedy", "stochastic-swor"]


def skip(observation):
    return len(observation["gain"])


def test_results_depend_on_neither_workers_nor_company(monkeypatch):
    alone = compare("default", ["stochastic-swor"], episodes=500, jobs=1)
    with ThreadPoolExecutor(3) as pool:
        assert compare("default", ["stochastic-swor"], episodes=500, executor=pool).rows == alone.rows
    monkeypatch.setattr(workers, "_ARRIVALS_PER_CHUNK", 700)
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
    unlike = dict.fromkeys(["policy", "proven_ratio", "extension"])
    assert result.rows[0] | unlike == result.rows[1] | unlike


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
    notes, ran = " ".join(repr(result).split()).partition("Left out")[2], {row["policy"] for row in result.rows}
    assert {"greedy", "regularized-greedy"} <= ran and "needs whole rates" in notes
    assert {"feldman", "haeupler"} <= set(registered()) - ran <= set(re.findall(r"[\w-]+", notes))


def test_the_default_list_keeps_six_and_adds_what_suits_each_graph():
    six = ["learned", "least-demand", *TWO, "ranking", "greedy"]
    rows = compare(["erdos-renyi:n=12", "erdos-renyi:n=12,weights=edge"], episodes=3).rows
    assert [row["policy"] for row in rows] == [*six, *six, "mean-field"]


def test_a_ratio_is_proven_only_where_its_assumptions_hold(tmp_path):
    # Ranking spends the one vertex on whoever comes first, and so gets far less than the 0.632 proven without weights.
    weighted, options = TypeGraph.from_matrix([[1], [100]], [5, 1]), {"episodes": 200, "free_disposal": False}
    result = compare(weighted, "ranking", **options)
    (outside,), (inside,) = result.rows, compare(weighted.replace(weights=1), "ranking", **options).rows
    assert outside["ratio"] < 0.4 and outside["proven_ratio"] is None and outside["extension"]
    assert inside["proven_ratio"] == pytest.approx(0.632, abs=1e-3) and inside["extension"] is None
    for suffix in ("html", "md", "tex"):
        result.save(tmp_path / f"r.{suffix}")
        text = (tmp_path / f"r.{suffix}").read_text(encoding="utf-8")
        assert "0.632" not in text and "outside its assumptions" in text
    assert "ranking †" in repr(result)


def test_the_mean_of_ratios():
    result = compare(TypeGraph.from_matrix([[1], [3]]), "greedy", episodes=50, free_disposal=False)
    each = [
        reward / best if best else 1 for reward, best in zip(result.rewards("greedy"), result.optima(), strict=True)
    ]
    assert result.rows[0]["mean_ratio"] == pytest.approx(np.mean(each)) != pytest.approx(result.rows[0]["ratio"])


@pytest.mark.parametrize(
    ("rules", "is_bound"),
    [
        ({}, True),
        ({"arrivals": "ordered"}, True),
        ({"noise": 0.2}, False),
        ({"true_rates": 0.9}, False),
        ({"arrivals": "fixed"}, False),
    ],
)
def test_the_lp_is_shown_only_where_it_is_a_bound(rules, is_bound, tmp_path):
    compare(TypeGraph.from_matrix([[1], [3]], 0.5), "greedy", episodes=5, **rules).save(tmp_path / "r.html")
    assert ("LP bound" in (tmp_path / "r.html").read_text(encoding="utf-8")) == is_bound


def test_a_problem_plays_under_its_own_rules():
    graph = TypeGraph.from_matrix([[1], [3]])
    problems = [Problem(graph, arrivals=[0, 1]), Problem(graph, arrivals=[0, 1], free_disposal=False)]
    assert [row["mean_reward"] for row in compare(problems, "greedy", episodes=1).rows] == [3, 1]
    assert [row["mean_reward"] for row in compare(problems, "greedy", episodes=1, free_disposal=True).rows] == [3, 3]


def test_long_episodes_are_played_one_at_a_time():
    graph = TypeGraph.from_matrix([[1, 2]], 250_000, capacities=100_000)

    def peak(episodes):
        tracemalloc.start()
        assert compare(graph, "greedy", episodes=episodes, jobs=1).rows[0]["mean_reward"] == 300_000
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(1)
    assert peak(20) < 1.2 * peak(2)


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
        ({"episode": 5}, "Did you mean 'episodes'"),
        ({"pooled": "yes"}, "pooled must"),
        ({"reference": []}, "empty"),
        ({"ties": "sorted"}, "tie rule"),
        ({"executor": "tcp://127.0.0.1:1"}, "submit"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(InputError, match=message):
        compare(**options)


@pytest.mark.parametrize(
    ("named", "rows"),
    [
        ({"greedy": "greedy"}, ["greedy"]),
        ({"greedy": ["greedy"], "mine": "greedy"}, ["greedy", "mine"]),
        ({"greedy": "ranking"}, ["greedy", "greedy (2)"]),
    ],
)
def test_a_name_that_a_dict_repeats_plays_once(named, rows):
    assert [row["policy"] for row in compare("erdos-renyi:n=8", ["greedy", named], episodes=2).rows] == rows
