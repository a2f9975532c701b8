"""Train the shared scorer on one graph with the regret reward, export it, and compare it on another."""

from sb3_contrib import MaskablePPO

import osm_gym
from osm_gym.training import MatchingVecEnv, SharedScorerPolicy, export_scorer

envs = MatchingVecEnv("OnlineStochasticMatchingCandidates-v1", 256, graph="default", reward="regret", pass_over=True)
model = MaskablePPO(
    SharedScorerPolicy, envs, 4e-3, n_steps=32, batch_size=2048, n_epochs=3, gamma=1.0, gae_lambda=0.5, seed=0
)
model.learn(40_000)
export_scorer(model, "mine.json")

result = osm_gym.compare(
    "geometric:n=200,degree=8", ["mine.json", "regularized-greedy", "stochastic-swor"], episodes=1_000
)
print(result)
