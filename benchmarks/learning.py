"""Trains with each reward and five seeds, and draws the learning curves of docs/training.md."""

import tempfile
import time
from pathlib import Path

import numpy as np
from timing import print_table, python

import osm_gym
from osm_gym.support.figures import figure

COLOURS = {"regret": "#0072b2", "potential": "#009e73", "gain": "#cc79a7"}
SEEDS = range(5)


def train(folder, reward, seed):
    policy, log, began = folder / f"{reward}-{seed}.json", folder / f"{reward}-{seed}.csv", time.perf_counter()
    python("-m", "osm_gym", "train", "--reward", reward, "--seed", seed, "--out", policy, "--log", log)
    return policy, np.genfromtxt(log, delimiter=",", skip_header=1), time.perf_counter() - began


def row(reward, runs):
    policies = {str(seed): policy for seed, (policy, _, _) in zip(SEEDS, runs, strict=True)}
    result = osm_gym.compare("default", [policies, "regularized-greedy"])
    ratios = ", ".join(f"{line['ratio']:.4f}" for line in result.rows[:-1])
    wins = sum(result.difference(name, "regularized-greedy").low > 0 for name in policies)
    return reward, ratios, f"{wins} of {len(runs)}", f"{max(seconds for *_, seconds in runs):.0f}"


def draw(runs):
    with figure(7, 3.8) as sheet:
        axes = sheet.subplots()
        for reward, colour in COLOURS.items():
            for seed, (_, curve, _) in enumerate(runs[reward]):
                axes.plot(curve[:, 0] / 1e6, curve[:, 1], color=colour, linewidth=1, label=None if seed else reward)
        for column, (name, style) in enumerate({"Regularized Greedy": "--", "Stochastic SWOR": ":"}.items(), 2):
            axes.axhline(curve[0, column], color="black", linestyle=style, linewidth=1, label=name)
        axes.set(xlabel="Million steps", ylabel="Ratio on the default graph", ylim=(0.93, 0.98))
        axes.legend(loc="lower right")
        sheet.savefig(Path(__file__).parents[1] / "docs" / "learning-curves.png")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        runs = {reward: [train(Path(name), reward, seed) for seed in SEEDS] for reward in COLOURS}
        header = ["reward", "ratio of each seed", "beats Regularized Greedy", "longest run (s)"]
        print_table("osm-gym train", header, [row(reward, runs[reward]) for reward in COLOURS])
    draw(runs)
