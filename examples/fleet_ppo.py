"""From random weights to a network that dispatches a public fleet, trained on its past days and scored on later ones.

`python examples/fleet_ppo.py [FLEET] [OUT]` trains on bikeshare-fleet or manhattan-dispatch, in about five minutes.
"""

import sys

import numpy as np
import torch
from sb3_contrib import MaskablePPO

import osm_gym
from osm_gym.training import MatchingVecEnv, SharedScorerPolicy, export_scorer

ENV_ID = "OnlineStochasticMatchingFleet-v0"


def past_and_test_days(fleet):
    if fleet == "bikeshare-fleet":
        return osm_gym.read_log(fleet).split("2014-09-01")
    return "manhattan-train", "manhattan-test"


def train(fleet, days, steps):
    envs = MatchingVecEnv(ENV_ID, 128, graph=fleet, arrivals=days, reward="regret", candidates=6, pass_over=True)
    network = {"net_arch": [64, 64], "vertices": osm_gym.load_graph(fleet).offline_labels}
    model = MaskablePPO(
        SharedScorerPolicy,
        envs,
        learning_rate=lambda share_left: 3e-3 * share_left,
        n_steps=64,
        batch_size=1024,
        n_epochs=2,
        gamma=0.95,  # A regret holds a decision's later cost already, and the regrets far ahead are mostly noise.
        gae_lambda=0.7,
        policy_kwargs=network,
        seed=0,
    )
    return model.learn(steps)


def largest_positive_pressure(observations):
    """The untrained rule on the same features. The shortlist is in order of pressure, and its last action skips."""
    pressure = observations["features"][:, osm_gym.FLEET_FEATURES.index("pressure")]
    return np.where(pressure > 0, 0, observations["action_mask"].shape[1] - 1)


def main(fleet="bikeshare-fleet", out="fleet-ppo.json", steps=4_000_000):
    torch.set_num_threads(1)  # The network is too small to gain from more.
    past, test = past_and_test_days(fleet)
    export_scorer(train(fleet, past, steps), out)
    untrained = osm_gym.on_env(largest_positive_pressure, ENV_ID, batched=True, pass_over=True)
    policies = [{"mine": out, "untrained": untrained}, "learned-prices", "sampled-prices", "greedy"]
    return osm_gym.compare(fleet, policies, arrivals=test, focus="mine")


if __name__ == "__main__":
    print(main(*sys.argv[1:3]))
