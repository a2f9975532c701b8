"""Stock MaskablePPO on the default environment. It learns to match, but a flat network learns slowly whom."""

import gymnasium as gym
from sb3_contrib import MaskablePPO

import osm_gym

env = gym.make("osm_gym:OnlineStochasticMatching-v0")
model = MaskablePPO("MultiInputPolicy", env, gamma=1.0, n_steps=512, n_epochs=4, learning_rate=2e-3, seed=0)
before = osm_gym.compare("default", [model], episodes=200)
model.learn(4_096)
after = osm_gym.compare("default", [model, "regularized-greedy"], episodes=200)
print(f"Before training: {before.rows[0]['ratio']:.4f}")
print(after)
