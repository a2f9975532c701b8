"""Record a baseline into a Minari data set, read it back, and imitate it.

It needs: pip install "minari[create,hdf5]" torch
"""

import os
import tempfile

import gymnasium as gym
import minari
import numpy as np
import torch
from torch import nn

import osm_gym

ENV_ID, DATASET_ID, STEPS = "OnlineStochasticMatchingCandidates-v1", "osm/default/least-demand-v0", 400
folder = tempfile.TemporaryDirectory()
os.environ["MINARI_DATASETS_PATH"] = folder.name  # Leave this out to keep the data set in ~/.minari.
torch.manual_seed(0)

env = minari.DataCollector(gym.make(ENV_ID), record_infos=True)
expert = osm_gym.make_policy("least-demand").agent(env)
for seed in range(50):
    observation, _ = env.reset(seed=seed)
    terminated = False
    while not terminated:
        observation, _, terminated, _, _ = env.step(expert(observation))
env.create_dataset(DATASET_ID, eval_env=ENV_ID, algorithm_name="least-demand", description="The default graph.")
env.close()

dataset = minari.load_dataset(DATASET_ID)
episodes = list(dataset.iterate_episodes())
folder.cleanup()
# An episode has one more observation than it has actions.
seen = {name: np.vstack([one.observations[name][:-1] for one in episodes]) for name in ("features", "action_mask")}
actions = torch.as_tensor(np.concatenate([one.actions for one in episodes]))
network = nn.Sequential(nn.Linear(seen["features"].shape[1], 64), nn.Tanh(), nn.Linear(64, dataset.action_space.n))


def logits(observations):
    illegal = torch.as_tensor(observations["action_mask"] == 0)
    return network(torch.as_tensor(observations["features"])).masked_fill(illegal, -1e9)


optimiser = torch.optim.Adam(network.parameters(), 3e-3)
for _ in range(STEPS):
    rows = torch.randint(len(actions), (256,)).numpy()
    optimiser.zero_grad()
    nn.functional.cross_entropy(logits({name: part[rows] for name, part in seen.items()}), actions[rows]).backward()
    optimiser.step()


@torch.no_grad()
def imitation(observations):
    return logits(observations).argmax(1).numpy()


player = osm_gym.on_env(imitation, ENV_ID, batched=True)
result = osm_gym.compare("default", [player, "least-demand", "regularized-greedy"], episodes=1_000)
print(result)
