"""Misuse of the environments. Each case runs in a process of its own, since a fault here is a crash or a hang."""

import os
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

import osm_gym
from osm_gym import InputError

from helpers import CANDIDATES_V1, MAIN, STOCHASTIC

THREADS = """
import copy, sys, threading
import gymnasium as gym, numpy as np, osm_gym

sys.setswitchinterval(1e-5)
graph = "geometric:n=30,capacity=3,weights=edge"
env = gym.make("OnlineStochasticMatchingCandidates-v1", graph=graph).unwrapped
batch = gym.make_vec("OnlineStochasticMatchingCandidates-v1", 4, graph=graph)
agent = osm_gym.make_policy("mean-field").agent(env)
env.reset(seed=0), batch.reset(seed=0), agent(None)
calls = {
    "MarketCandidatesEnv": lambda: env.step(0)[2] and env.reset(),
    "MarketCandidatesVectorEnv": lambda: batch.step(np.zeros(4, int)),
    "Agent": lambda: agent(None),
    "Batch": lambda: copy.deepcopy(batch).step(np.zeros(4, int)),
}
errors = set()

def misuse(call, times):
    for _ in range(times):
        try:
            call()
        except gym.error.ResetNeeded:
            pass
        except osm_gym.InputError as error:
            errors.add(str(error))

jobs = [(call, 20 if name == "Batch" else 3_000) for name, call in calls.items()] * 2
threads = [threading.Thread(target=misuse, args=job) for job in jobs]
[thread.start() for thread in threads], [thread.join() for thread in threads]
# Which calls collide above is left to chance, so each is now made while this thread is surely inside.
for (name, call), owner in zip(calls.items(), [env, batch, agent, batch]):
    errors.clear()
    owner.lock.acquire()
    (thread := threading.Thread(target=misuse, args=(call, 1))).start(), thread.join()
    owner.lock.release()
    assert errors == {f"Two threads are using one {name} at once. Give each thread its own."}, errors
used, fresh = (one.reset(seed=1)[0] for one in (env, gym.make("OnlineStochasticMatchingCandidates-v1", graph=graph)))
assert np.array_equal(used["features"], fresh["features"])
"""

# It plays every environment, reward and policy, and prints what each earned.
TOUR = """
import gymnasium as gym, numpy as np, osm_gym
from osm_gym.models.fleets.prices import evolution, settings
from osm_gym.policies import price_check

# Preparations run the same code many times over, which is slow with these checks.
price_check._FIRST_ARRIVALS = price_check._MAX_ARRIVALS = 40
evolution._BATCH_WORK, settings._MAX_SAMPLES = 2_000, 10
for graph, rules in PROBLEMS:
    for env_id, reward in GAMES:
        env = gym.make(env_id, graph=graph, reward=reward, **rules)
        agent = osm_gym.make_policy("greedy").agent(env)
        observation, total, ended = env.reset(seed=0)[0], 0, False
        env.unwrapped.fork(0).step(0)
        while not ended:
            observation, paid, ended, _, info = env.step(agent(observation))
            total += paid
        print(total, info.get("optimum", 0))
    for row in osm_gym.compare(graph, POLICIES, episodes=2, progress=False, **rules).rows:
        print(row["mean_reward"])
"""


def run(program, **variables):
    done = subprocess.run(
        [sys.executable, "-c", program], env=os.environ | variables, capture_output=True, text=True, timeout=900
    )
    assert done.returncode == 0, done.stderr
    return np.array(done.stdout.split(), float)


def test_threads_that_share_an_environment_a_batch_or_an_agent_get_an_error():
    run(THREADS)


@pytest.mark.parametrize("time", [np.nan, -1, 7])
def test_an_agent_refuses_a_time_outside_the_episode(time):
    env = gym.make(STOCHASTIC)
    observation = env.reset(seed=0)[0] | {"time": [time]}
    with pytest.raises(InputError, match="time must lie in"):
        osm_gym.make_policy("greedy").agent(env)(observation)


def test_a_batch_whose_first_reset_failed_cannot_be_stepped():
    draws = iter(["erdos-renyi:n=5", "no such graph"])
    batch = gym.make_vec(CANDIDATES_V1, 2, graph=lambda _: next(draws))
    with pytest.raises(InputError):
        batch.reset(seed=0)
    with pytest.raises(gym.error.ResetNeeded):
        batch.step([0, 0])


MARKETS = [
    ("erdos-renyi:n=5,degree=2", {}),
    ("geometric:n=3,types=4,degree=2,capacity=2,periods=2,weights=edge", {"free_disposal": False}),
]
FLEETS = [("city:n=3,capacity=1", {}), ("wards:n=3,types=4,capacity=1", {"duration_law": "exponential"})]


def tour(games, policies, problems=MARKETS, **variables):
    return run(f"GAMES, POLICIES, PROBLEMS = {games!r}, {policies!r}, {problems!r}\n{TOUR}", **variables)


def test_everything_runs_without_the_compiler_and_earns_the_same():
    """Without the compiler Python checks every index, so this also finds an index that a kernel gets wrong."""
    games = [(STOCHASTIC, reward) for reward in ("gain", "regret", "potential")]
    games += [(env_id, "gain") for env_id in gym.registry if env_id.startswith("Online") and "Fleet" not in env_id]
    interpreted = tour(games, "all", NUMBA_DISABLE_JIT="1", PYTHONWARNINGS="error::RuntimeWarning")
    assert interpreted == pytest.approx(tour(games, "all"), abs=1e-4)


def test_compiled_kernels_stay_within_bounds(tmp_path):
    games, policies = [(STOCHASTIC, "gain")], ["regularized-greedy", "stochastic-swor"]
    checked = tour(games, policies, NUMBA_BOUNDSCHECK="1", NUMBA_CACHE_DIR=str(tmp_path))
    assert checked == pytest.approx(tour(games, policies))


def test_a_fleets_kernels_stay_within_bounds(tmp_path):
    games = [(MAIN, "gain"), ("OnlineStochasticMatchingFleet-v0", "gain")]
    checked = tour(games, "all", FLEETS, NUMBA_BOUNDSCHECK="1", NUMBA_CACHE_DIR=str(tmp_path))
    assert checked == pytest.approx(tour(games, "all", FLEETS))
