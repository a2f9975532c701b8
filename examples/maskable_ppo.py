"""Stock MaskablePPO on the default environment. A run this short only gets as far as matching greedily."""

import gymnasium as gym
from sb3_contrib import MaskablePPO

import osm_gym

env = gym.make("osm_gym:OnlineStochasticMatching-v0")
model = MaskablePPO("MultiInputPolicy", env, gamma=1.0, n_steps=1024, batch_size=256, n_epochs=4, seed=0)
model.learn(4_096)
result = osm_gym.compare("default", [model, "regularized-greedy", "greedy", "suggested-matching"], episodes=200)
print(result)
