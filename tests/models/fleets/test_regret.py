"""The regret on a fleet, against an integer program that solves the rest of the day afresh."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import osm_gym

from helpers import needs_data
from small_fleets import as_arrivals, random_day, random_fleet, simulate

MAIN, FLEET = "OnlineStochasticMatching-v1", "OnlineStochasticMatchingFleet-v0"


def best_total(graph, day, past):
    """Return the best total of a day whose first arrivals took the vertices `past`, with None for a skip."""
    types, times, durations = day
    weights = graph.weights.toarray()[types]
    length, n_offline = weights.shape
    used = np.zeros((length, n_offline, length, n_offline))  # By moment and vertex, and then by match.
    for step, vertex in np.ndindex(weights.shape):
        used[step:, vertex, step, vertex] += 1
        if (destination := graph.destinations[types[step]]) in graph.offline_labels:
            is_back = (np.arange(length) > step) & (times >= times[step] + durations[step])
            used[is_back, graph.offline_labels.index(destination), step, vertex] -= 1
    low, high = np.zeros(weights.shape), (weights > 0) * 1.0
    for step, vertex in enumerate(past):
        low[step] = high[step] = np.arange(n_offline) == vertex
    constraints = [
        LinearConstraint(used.reshape(weights.size, -1), ub=np.tile(graph.capacities, length)),
        LinearConstraint(np.kron(np.eye(length), np.ones(n_offline)), ub=1),
    ]
    return -milp(-weights.ravel(), integrality=1, bounds=Bounds(low.ravel(), high.ravel()), constraints=constraints).fun


def random_choices(graph, day, seed):
    rng, weights = np.random.default_rng(seed), graph.weights.toarray()

    def choose(step, idle):
        return rng.choice([None, *np.flatnonzero(weights[day[0][step]] * idle).tolist() * 2])

    return [vertex for _, _, vertex, _ in simulate(graph, day, choose)]


@pytest.mark.parametrize("seed", range(10))
def test_each_step_pays_minus_the_fall_in_the_best_total(seed):
    graph = random_fleet(seed, "away")
    day = random_day(graph, seed)
    choices = random_choices(graph, day, seed)
    env = gym.make(MAIN, graph=graph, reward="regret", lp=False)
    env.reset(options={"arrivals": as_arrivals(day)})
    paid = [env.step(graph.n_offline if vertex is None else vertex)[1] for vertex in choices]
    assert paid == pytest.approx(np.diff([best_total(graph, day, choices[:done]) for done in range(len(choices) + 1)]))


@pytest.mark.parametrize("seed", range(3))
def test_a_trace_has_those_regrets_and_a_choice_without_any(seed):
    graph = random_fleet(seed, "away")
    day = random_day(graph, seed)
    trace = osm_gym.compare(graph, "ranking", arrivals=[as_arrivals(day)], progress=False).trace("ranking")
    vertex = {None: None} | {label: index for index, label in enumerate(graph.offline_labels)}
    choices = [vertex[row["choice"]] for row in trace]
    assert any(row["regret"] for row in trace)
    for step, row in enumerate(trace):
        before = best_total(graph, day, choices[:step])
        assert row["regret"] == pytest.approx(before - best_total(graph, day, choices[: step + 1]), abs=1e-9)
        if row["regret"]:
            assert best_total(graph, day, [*choices[:step], vertex[row["best"]]]) == pytest.approx(before)


def test_in_a_batch_the_rewards_sum_to_the_total_minus_the_optimum_and_no_observation_changes():
    options = {"graph": ["city:n=5", random_fleet(1, "away")], "duration_law": "exponential", "pass_over": True}
    envs, plain = (gym.make_vec(FLEET, 4, optimum=True, reward=name, **options) for name in ("regret", "gain"))
    observations, _ = envs.reset(seed=0)
    plain.reset(seed=0)
    rng, sums, ended = np.random.default_rng(0), np.zeros(4), 0
    for _ in range(600):
        actions = (observations["action_mask"] * rng.random(observations["action_mask"].shape)).argmax(axis=1)
        observations, rewards, done, _, info = envs.step(actions)
        assert np.array_equal(observations["features"], plain.step(actions)[0]["features"]) and (rewards <= 1e-9).all()
        sums += rewards
        if done.any():
            assert sums[done] == pytest.approx((info["total_reward"] - info["optimum"])[done])
            sums[done] = 0
            ended += done.sum()
    assert ended > 8


@pytest.mark.parametrize("twin_of", [lambda env: env.fork(1), lambda env: pickle.loads(pickle.dumps(env))])
def test_a_fork_or_a_copy_goes_on_paying_its_own_regrets(twin_of):
    graph = random_fleet(2, "away")
    env = gym.make(MAIN, graph=graph, reward="regret", lp=False).unwrapped
    env.reset(seed=0)
    twin, done = twin_of(env), False
    paid = 0.0
    while not done:
        _, reward, done, _, info = twin.step(twin.action_masks().argmax())
        paid += reward
    assert paid == pytest.approx(info["total_reward"] - info["optimum"]) and paid < 0


def test_it_is_refused_where_a_unit_returns_home():
    with pytest.raises(osm_gym.InputError, match=r"return to where they came from.*Give every type a destination"):
        gym.make(FLEET, graph=["city:n=3", "wards:n=3"], reward="regret")


def test_a_report_splits_the_loss_and_gives_the_prices_of_the_state_that_the_policy_was_in(tmp_path):
    result = osm_gym.compare("city:n=4,load=1", "back-pressure", episodes=20, progress=False)
    result.save(tmp_path / "result.json")
    loss = osm_gym.load_result(tmp_path / "result.json")._summary.record.cells[0].loss
    trace = result.trace("back-pressure", loss.episode)
    assert loss.skips + loss.matches == pytest.approx(sum(row["regret"] for row in trace)) and len(loss.costliest) == 3
    for one in loss.costliest:
        assert one.reasons.startswith(f"{one.choice}: ") if one.choice else "score -" in one.reasons


@needs_data
def test_a_public_log_can_be_named():
    env = gym.make(FLEET, graph="manhattan-dispatch", arrivals="manhattan-test", reward="regret")
    assert env.unwrapped.problem.arrivals.log.fingerprint == osm_gym.read_log("manhattan-test").fingerprint
    result = osm_gym.compare("manhattan-dispatch", "greedy", arrivals="manhattan-test", progress=False)
    assert result.optima().mean() == pytest.approx(2648.089) and result.rows[0]["ratio"] == pytest.approx(
        0.771, abs=0.002
    )
    assert osm_gym.load_graph("manhattan-dispatch").n_edges == 7_844
