"""One episode through `gym.make`, taking the free neighbour with the largest LP share."""

import gymnasium as gym

env = gym.make("osm_gym:OnlineStochasticMatching-v0")
observation, info = env.reset(seed=0)
terminated = False
while not terminated:
    # The last action skips, and is always legal.
    action = observation["lp_share"].argmax() if observation["lp_share"].any() else env.action_space.n - 1
    observation, reward, terminated, truncated, info = env.step(action)
print(f"Matched {info['total_reward']:g}; in hindsight, {info['optimum']:g} was possible.")
