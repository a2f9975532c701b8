"""A policy as a plain function of the observation, beside the paper's."""

import numpy as np

import osm_gym


def least_mass(observation):
    """Take the free neighbour that the LP needs least."""
    free = np.flatnonzero(observation["gain"])
    return free[observation["lp_mass"][free].argmin()] if len(free) else len(observation["gain"])


result = osm_gym.compare("default", [least_mass, "regularized-greedy", "greedy"], episodes=300)
print(result)
