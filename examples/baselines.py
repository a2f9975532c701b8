"""Evaluate baselines on two graphs, and write a report."""

import osm_gym

graphs = ["default", "geometric:n=200,degree=8"]
result = osm_gym.compare(graphs, ["regularized-greedy", "stochastic-swor", "ranking"], episodes=2_000, seed=0)
print(result)
result.save("baselines.html")
