import copy
import math
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import osm_gym
from osm_gym import Arrivals, InputError, TypeGraph
from osm_gym.authoring import Problem
from osm_gym.engine.rollout import Rollout

from helpers import BIPARTITE, CANDIDATES_V1, STOCHASTIC, assert_frequencies, play, random_market, random_player, same
from small_fleets import as_arrivals, random_day, random_fleet, simulate

BASELINES = ["greedy", "ranking", "stochastic-swor"]


def rollout(policy, problem, episodes=1):
    drawn = problem.arrivals.draw(0, 0, episodes)
    return drawn, Rollout(osm_gym.make_policy(policy), problem, 0).play(drawn, 0, True)


def one_unit(duration):
    return TypeGraph.from_matrix([[1]], 3, durations=duration)


@pytest.mark.parametrize("seed", range(20))
def test_the_environment_agrees_with_a_plain_simulator_and_conserves_units(seed):
    graph = random_fleet(seed)
    day, env = random_day(graph, seed), gym.make(STOCHASTIC, graph=graph)
    steps, info = play(env, random_player(env, seed), options={"arrivals": as_arrivals(day)})
    expected = simulate(graph, day, lambda step, _: None if steps[step][1] == graph.n_offline else steps[step][1])
    gone = 0
    for (seen, _, reward), (idle, en_route, vertex, gain), kind in zip(steps, expected, day[0], strict=True):
        assert (seen["room"].tolist(), seen["en_route"].tolist(), reward) == (idle, en_route, gain)
        assert seen in env.observation_space
        assert seen["room"].sum() + seen["en_route"].sum() + gone == graph.capacities.sum()
        assert seen["destination"] == [*graph.offline_labels, None, "far away"].index(graph.destinations[kind])
        gone += vertex is not None and graph.destinations[kind] == "far away"
    assert info["total_reward"] <= info["optimum"] + 1e-9
    assert info["optimum"] == pytest.approx(osm_gym.hindsight_optimum(graph, as_arrivals(day)))
    assert info["optimum_is_bound"] == any(graph.destinations[i] is None for i in np.flatnonzero(graph.degrees))


@pytest.mark.parametrize("policy", BASELINES)
@pytest.mark.parametrize("seed", range(6))
def test_a_rollout_and_an_agent_agree_with_it_too(seed, policy):
    graph = random_fleet(seed)
    day, weights = random_day(graph, seed), graph.weights.toarray()
    outcome = rollout(policy, Problem(graph, arrivals=as_arrivals(day)))[1]
    chosen = [None if edge < 0 else int(graph.arrays.offline[edge]) for edge in outcome.edges]
    steps = simulate(graph, day, lambda step, _: chosen[step])
    assert outcome.gains.tolist() == [gain for *_, gain in steps]
    for (idle, _, vertex, gain), kind in zip(steps, day[0], strict=True):
        best = (weights[kind] * np.sign(idle)).max()
        assert {"greedy": gain == best, "ranking": (vertex is None) == (best == 0)}.get(policy, True)
    env = gym.make(STOCHASTIC, graph=graph, arrivals=as_arrivals(day))
    actions = [action for _, action, _ in play(env, osm_gym.make_policy(policy).agent(env))[0]]
    assert actions == [graph.n_offline if vertex is None else vertex for vertex in chosen]


@pytest.mark.parametrize("law", ["fixed", "exponential"])
def test_greedy_loses_erlangs_share_on_one_vertex(law):
    units, load = 5, 4.0
    graph = TypeGraph.from_matrix([[1]], 20_000, capacities=units, durations=load / 20_000)
    drawn, outcome = rollout("greedy", Problem(graph, duration_law=law), 10)
    terms = [load**count / math.factorial(count) for count in range(units + 1)]
    assert outcome.skips.sum() / len(drawn.types) == pytest.approx(terms[-1] / sum(terms), abs=0.006)
    assert drawn.durations.std() / drawn.durations.mean() == pytest.approx(float(law == "exponential"), abs=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_with_durations_past_the_end_it_is_the_game_without_disposal(seed):
    graph = random_market(seed, weighted=True)
    problems = Problem(graph.replace(durations=1.5, destinations=0)), Problem(graph, free_disposal=False)
    (fleet_days, fleet), (days, plain) = (rollout("greedy", problem, 30) for problem in problems)
    assert np.array_equal(fleet.edges, plain.edges)
    assert problems[0].hindsight.optima(fleet_days) == pytest.approx(problems[1].hindsight.optima(days))


@pytest.mark.parametrize(
    ("times", "duration", "served"),
    [
        ([0.1, 0.3], 0.2, 2),  # In floats, 0.1 + 0.2 is above 0.3.
        ([0.5, 0.5], 0.0, 2),
        ([0.7, 0.9], 0.2 + 1e-9, 1),  # 32 bits cannot tell these from a tie.
        ([0.9, 0.9 + 1e-9, 0.9 + 2e-9], 2e-9, 2),
    ],
)
def test_a_unit_that_returns_at_the_very_time_of_an_arrival_is_there_for_it(times, duration, served):
    graph, arrivals = one_unit(duration).replace(destinations=0), Arrivals([0] * len(times), times)
    assert rollout("greedy", Problem(graph, arrivals=arrivals))[1].rewards[0] == served
    assert osm_gym.hindsight_optimum(graph, arrivals) == served


def test_evenly_spaced_arrivals_find_a_unit_that_takes_just_as_long():
    graph = TypeGraph.from_matrix([[1]], 997, durations=1 / 997)
    assert rollout("greedy", Problem(graph, arrivals="fixed"))[1].rewards[0] == 997


@pytest.mark.parametrize("law", ["fixed", "exponential"])
def test_no_observation_or_fork_tells_a_duration_before_it_is_over(law):
    seen = []
    for duration in (0.35, 0.9):
        env = gym.make(STOCHASTIC, graph=one_unit(0.5), duration_law=law)
        env.reset(options={"arrivals": Arrivals([0, 0, 0], [0.1, 0.4, 0.6], [duration, duration, 0])})
        steps = [env.step(0)]
        for seed in range(20):
            fork = env.unwrapped.fork(seed)
            steps.append(fork.step(1))
            while not steps[-1][2]:
                steps.append(fork.step(0))
        seen.append(steps)
    assert same(*seen)


def test_a_fork_gives_a_trip_the_rest_of_its_law():
    graph = TypeGraph.from_matrix([[1]], 400, durations=0.2)
    back = {}
    for law in ("fixed", "exponential"):
        env = gym.make(STOCHASTIC, graph=graph, duration_law=law)
        env.reset(options={"arrivals": Arrivals([0, 0], [0.1, 0.2], [0.8, 0])})
        env.step(0)
        back[law] = []
        for seed in range(300):
            episode = env.unwrapped.fork(seed).batch.slots[0].episode.episode(0)
            back[law].append(np.append(episode.times, 1)[episode.returns[0]])
    assert np.allclose(back["fixed"], 0.3, atol=0.03) and min(back["fixed"]) >= 0.3 - 1e-6
    assert_frequencies(np.array(back["exponential"]) > 0.4, {True: 1 / math.e, False: 1 - 1 / math.e})


def test_stochastic_swor_follows_the_present_slice():
    graph = TypeGraph.from_matrix(
        [[1, 1], [0, 5], [5, 0]], [[2, 2], [40, 0], [0, 40]], capacities=[3, 3], durations=0.1
    )
    for time, vertex in ((0.2, 0), (0.7, 1)):
        problem = Problem(graph, arrivals=Arrivals([0], [time]))
        x = problem.fleet_lp.x[int(time * len(problem.fleet_lp.x)), :2]
        assert x[vertex] > 0.9 * x.sum()
        assert_frequencies(rollout("stochastic-swor", problem, 2_000)[1].edges, dict(enumerate(x / x.sum())))


def test_a_batch_plays_what_single_environments_do_and_copies_carry_on():
    options = {"graph": random_fleet(3, "away"), "duration_law": "exponential", "render_mode": "ansi"}
    check_env(gym.make(STOCHASTIC, **options).unwrapped, skip_render_check=True)
    native, plain = (gym.make_vec(STOCHASTIC, 3, mode, **options) for mode in ("vector_entry_point", "sync"))
    seen = native.reset(seed=4)[0]
    plain.reset(seed=4)
    for step in range(70):
        native = pickle.loads(pickle.dumps(native)) if step == 9 else native
        actions = seen["action_mask"].argmax(axis=1)
        (seen, *ours, info), (expected, *theirs, their_info) = native.step(actions), plain.step(actions)
        assert all(np.array_equal(seen[name], expected[name]) for name in expected) and same(ours, theirs)
        assert np.array_equal(info.get("optimum"), their_info.get("optimum"))
    assert "units idle" in native.render()[0]


def test_arrivals_without_durations_are_still_a_pair():
    types, times = Arrivals([1], [0.5])
    timed = Arrivals(types, times, [0.25])
    assert Arrivals(types, times).durations is None
    assert copy.deepcopy(timed)._replace(types=[2]) == ([2], [0.5], [0.25])


@pytest.mark.parametrize(
    ("env_id", "options", "message"),
    [
        (CANDIDATES_V1, {}, "needs units that never come back"),
        (BIPARTITE, {}, "needs units that never come back"),
        (STOCHASTIC, {"reward": "potential"}, "cannot be paid on a fleet"),
        (STOCHASTIC, {"reference": "monte-carlo"}, "assumes that nothing comes back"),
        (STOCHASTIC, {"duration_law": "normal"}, "Unknown duration law"),
        (STOCHASTIC, {"arrivals": Arrivals([0], [0.1], [-1])}, "0 or more"),
        (STOCHASTIC, {"arrivals": Arrivals([0], [0.1], [np.nan])}, "duration"),
        (STOCHASTIC, {"arrivals": Arrivals([0], [0.1], [1, 2])}, "Give each one duration"),
        (STOCHASTIC, {"graph": "default", "arrivals": Arrivals([0], [0.1], [1])}, "nothing comes back"),
        (STOCHASTIC, {"graph": "default", "duration_law": "exponential"}, "is for fleets"),
    ],
)
def test_what_does_not_fit_is_refused_with_its_reason(env_id, options, message):
    with pytest.raises(InputError, match=message):
        gym.make(env_id, **{"graph": one_unit(0.1)} | options)
