"""Stock PPO on a fleet beats greedy. So does taking the first position, since the shortlist is in order of pressure."""

from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

import osm_gym

env_id, graph = "OnlineStochasticMatchingFleet-v0", "city:rng=frozen"
envs = make_vec_env(env_id, 16, env_kwargs={"graph": graph, "candidates": 3, "pass_over": True})
model = PPO("MultiInputPolicy", envs, gamma=0.98, gae_lambda=0.9, n_steps=128, batch_size=256, seed=0).learn(40_000)
first = osm_gym.on_env(lambda observation: 0, env_id, pass_over=True)
result = osm_gym.compare(graph, [model, {"first-position": first}, "greedy"], episodes=200)
print(result)
