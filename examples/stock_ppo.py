"""Stock PPO, with no masks and no network of ours, beats Regularized Greedy."""

from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

import osm_gym

envs = make_vec_env("OnlineStochasticMatchingCandidates-v1", 8, env_kwargs={"reward": "regret", "pass_over": True})
model = PPO("MultiInputPolicy", envs, gamma=1.0, gae_lambda=0.5, n_steps=256, batch_size=256, seed=0).learn(20_000)
result = osm_gym.compare("default", [model, "regularized-greedy", "stochastic-swor"], episodes=1_000)
print(result)
