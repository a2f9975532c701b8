"""Trains a scorer from random weights with each reward, and draws the learning curves of docs/learned.md."""

from pathlib import Path

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from timing import print_table

from osm_gym.support.figures import figure
from osm_gym.training import MatchingVecEnv, RatioCallback, SharedScorerPolicy

# Each reward's colour, and its GAE λ in `osm-gym train`.
REWARDS = {"regret": ("#0072b2", 0.3), "potential": ("#009e73", 0.8), "gain": ("#cc79a7", 0.95)}
RIVALS = {"mean-field": "-.", "regularized-greedy": "--", "stochastic-swor": ":"}
SEEDS, STEPS = range(3), 100_000


def train(reward, seed):
    envs = MatchingVecEnv("OnlineStochasticMatchingCandidates-v1", 64, reward=reward, pass_over=True)
    options = {"n_steps": 64, "batch_size": 512, "n_epochs": 1, "gamma": 1.0, "gae_lambda": REWARDS[reward][1]}
    callback = RatioCallback(every=8_000, episodes=500, baselines=list(RIVALS))
    MaskablePPO(SharedScorerPolicy, envs, 2e-3, seed=seed, **options).learn(STEPS, callback)
    return {name: np.array([entry[name] for entry in callback.history]) for name in callback.history[0]}


def draw(runs):
    with figure(7, 3.8) as sheet:
        axes = sheet.subplots()
        for reward, (colour, _) in REWARDS.items():
            for seed, run in enumerate(runs[reward]):
                axes.plot(run["steps"] / 1e3, run["model"], color=colour, linewidth=1, label=None if seed else reward)
        for name, style in RIVALS.items():
            axes.axhline(run[name][0], color="black", linestyle=style, linewidth=1, label=name)
        axes.set(xlabel="Thousand steps", ylabel="Ratio on the default graph", ylim=(0.93, 0.985))
        axes.legend(loc="lower right")
        sheet.savefig(Path(__file__).parents[1] / "docs" / "learning-curves.png")


if __name__ == "__main__":
    torch.set_num_threads(1)
    runs = {reward: [train(reward, seed) for seed in SEEDS] for reward in REWARDS}
    rows = [(reward, ", ".join(f"{run['model'][-1]:.4f}" for run in runs[reward])) for reward in REWARDS]
    print_table(f"After {STEPS:,} steps", ["reward", "ratio of each seed"], rows)
    draw(runs)
