import functools

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv

import osm_gym
from osm_gym.training import MatchingVecEnv, RatioCallback, load_model

from helpers import CANDIDATES, STOCHASTIC, play, random_graph, same

GRAPH = random_graph(1, weighted=True)


def trajectory(envs):
    rng, steps = np.random.default_rng(0), [dict(seen) if isinstance(seen := envs.reset(), dict) else seen]
    for _ in range(60):
        seen, rewards, dones, infos = envs.step(rng.integers(4, size=2))
        last = [
            (info["terminal_observation"], info["optimum"], round(info["episode"]["r"], 4))
            for info in infos
            if "episode" in info
        ]
        seen = dict(seen) if isinstance(seen, dict) else seen
        steps.append((seen, rewards.astype(np.float32), dones, last, np.stack(envs.env_method("action_masks"))))
    envs.close()
    return steps


@pytest.mark.parametrize(
    ("env_id", "graph"), [(STOCHASTIC, GRAPH), (CANDIDATES, GRAPH), (CANDIDATES, [GRAPH, "six-cycles:n=6"])]
)
def test_the_native_vec_env_equals_the_stock_one(env_id, graph):
    stock = make_vec_env(env_id, 2, seed=3, env_kwargs={"graph": graph})
    assert same(trajectory(MatchingVecEnv(env_id, 2, seed=3, graph=graph)), trajectory(stock))


def test_subprocesses():
    stock = make_vec_env(
        functools.partial(gym.make, f"osm_gym:{CANDIDATES}", graph=GRAPH), 2, 3, vec_env_cls=SubprocVecEnv
    )
    assert same(trajectory(MatchingVecEnv(CANDIDATES, 2, seed=3, graph=GRAPH)), trajectory(stock))


@pytest.mark.parametrize("algorithm", [PPO, DQN, MaskablePPO])
@pytest.mark.parametrize(("env_id", "options"), [(STOCHASTIC, {}), (CANDIDATES, {"pass_over": True, "candidates": 3})])
def test_compare_scores_a_model_as_stepping_it_would(algorithm, env_id, options, tmp_path):
    env = gym.make(env_id, graph=GRAPH, **options)
    sizes = {"buffer_size": 100} if algorithm is DQN else {"n_steps": 64}
    algorithm("MultiInputPolicy" if env_id == STOCHASTIC else "MlpPolicy", env, seed=0, **sizes).learn(64).save(
        tmp_path / "m"
    )
    model = load_model(tmp_path / "m.zip")

    def choose(observation):
        masks = {"action_masks": env.unwrapped.action_masks()} if algorithm is MaskablePPO else {}
        return model.predict(observation, deterministic=True, **masks)[0]

    infos = [play(env, choose, options={"episode": k})[1] for k in range(25)]
    result = osm_gym.compare(GRAPH, {"model": model}, episodes=25)
    assert type(model) is algorithm and result.rewards("model").tolist() == [info["total_reward"] for info in infos]
    assert result.rows[0]["illegal_actions"] == sum(info["illegal_actions"] for info in infos)
    assert algorithm is not MaskablePPO or result.rows[0]["illegal_actions"] == 0


def test_a_model_that_does_not_fit_the_graph():
    with pytest.raises(osm_gym.InputError, match="do not fit default"):
        osm_gym.compare("default", [PPO("MultiInputPolicy", gym.make(STOCHASTIC, graph=GRAPH))])


def test_the_callback_logs_true_ratios_whatever_the_reward():
    model = MaskablePPO("MlpPolicy", MatchingVecEnv(CANDIDATES, 4, graph=GRAPH, reward="regret"), n_steps=16, seed=0)
    callback = RatioCallback(GRAPH, every=128, episodes=50)
    model.learn(256, callback)
    assert [entry["steps"] for entry in callback.history] == [0, 128, 256]
    assert 0 < callback.history[-1]["model"] <= 1 and 0.7 < callback.history[-1]["regularized-greedy"] <= 1
