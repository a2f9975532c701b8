import gymnasium as gym
import numpy as np
import pytest

from osm_gym import InputError

from helpers import CANDIDATES, STOCHASTIC, random_graph, same

TINY = random_graph(1, (3, 4), weighted=True).replace(rates=0.5)  # A fifth of its episodes are empty.
CASES = [
    (STOCHASTIC, {"graph": TINY}),
    (STOCHASTIC, {"graph": "power-law:n=20", "reward": "regret", "arrivals": [1, 2, 3]}),
    (CANDIDATES, {"graph": "power-law:n=20", "reward": "regret", "pass_over": True}),
    (CANDIDATES, {"graph": [TINY, "power-law:n=20"], "free_disposal": False}),
]


def trajectory(envs):
    rng, steps = np.random.default_rng(0), [envs.reset(seed=7)]
    steps += [envs.step(rng.integers(4, size=3)) for _ in range(120)]
    envs.close()
    return steps


@pytest.mark.parametrize(("env_id", "options"), CASES)
def test_native_batches_equal_single_environments(env_id, options):
    envs = gym.make_vec(env_id, 3, **options)
    assert type(envs).__module__ == "osm_gym.envs.vector"
    native = trajectory(envs)
    assert same(native, trajectory(gym.make_vec(env_id, 3, "sync", **options)))
    assert sum(step[2].sum() for step in native[1:]) > 10 and all(step[0] in envs.observation_space for step in native)


def test_async_vectors():
    envs = gym.make_vec(f"osm_gym:{STOCHASTIC}", 3, "async", {"context": "spawn"}, graph=TINY)
    assert same(trajectory(envs), trajectory(gym.make_vec(STOCHASTIC, 3, graph=TINY)))


def test_episode_statistics_wrapper():
    envs = gym.wrappers.vector.RecordEpisodeStatistics(gym.make_vec(CANDIDATES, 3, graph=TINY))
    infos = [step[-1] for step in trajectory(envs) if "episode" in step[-1]]
    assert infos and all(np.allclose(info["episode"]["r"], info["total_reward"]) for info in infos)


@pytest.mark.parametrize(
    ("actions", "message"),
    [([0], "shape"), ([0, -1], "outside"), ([9, 0], "outside"), ([0.0, 1], "outside"), ([7, 7], "illegal")],
)
def test_bad_actions(actions, message):
    envs = gym.make_vec(CANDIDATES, 2, graph="six-cycles", strict=True)
    envs.reset(seed=0)
    with pytest.raises(InputError, match=message):
        envs.step(actions)
