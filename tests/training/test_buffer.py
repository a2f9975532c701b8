import math

import numpy as np
import pytest
import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.buffers import MaskableRolloutBuffer

from osm_gym import FEATURES
from osm_gym.training.buffer import PacedBuffer, PacedDictBuffer

STEPS, ENVS, GAMMA, LAMBDA = 9, 3, 0.97, 0.3
TABLE = spaces.Box(-10, 10, (2 * len(FEATURES),))


def filled(kind, time_left):
    rng = np.random.default_rng(0)
    space = spaces.Dict({"features": TABLE}) if kind is PacedDictBuffer else TABLE
    buffer = kind(STEPS, space, spaces.Discrete(3), "cpu", LAMBDA, GAMMA, ENVS)
    table = buffer.observations["features"] if kind is PacedDictBuffer else buffer.observations
    table[:, :, FEATURES.index("time_left")] = time_left
    buffer.rewards[:], buffer.values[:] = rng.normal(size=(2, STEPS, ENVS))
    buffer.episode_starts[:] = rng.random((STEPS, ENVS)) < 0.25
    last_values, dones = rng.normal(size=ENVS), np.array([False, True, False])
    buffer.compute_returns_and_advantage(torch.tensor(last_values[:, None]), dones)
    return buffer, last_values, dones


@pytest.mark.parametrize("kind", [PacedBuffer, PacedDictBuffer])
def test_an_advantage_is_the_sum_of_the_later_errors_of_its_episode(kind):
    time_left = 1 - np.random.default_rng(1).exponential(0.01, (STEPS, ENVS)).cumsum(axis=0)
    buffer, last_values, dones = filled(kind, time_left)
    for env in range(ENVS):
        values, ends = [*buffer.values[:, env], last_values[env]], [*buffer.episode_starts[1:, env], dones[env]]
        for first in range(STEPS):
            advantage, weight = 0, 1
            for step in range(first, STEPS):
                following = 0 if ends[step] else GAMMA * values[step + 1]
                advantage += weight * (buffer.rewards[step, env] + following - values[step])
                if ends[step] or step == STEPS - 1:
                    break
                gap = time_left[step, env] - time_left[step + 1, env]
                weight *= GAMMA * (1 - (1 - LAMBDA) * math.exp(-120 * gap))
            assert buffer.advantages[first, env] == pytest.approx(advantage, abs=1e-4)
            assert buffer.returns[first, env] == pytest.approx(advantage + values[first], abs=1e-4)


def test_with_no_time_between_decisions_it_is_the_librarys_own_estimator():
    ours, theirs = (filled(kind, 0.5)[0].advantages for kind in (PacedBuffer, MaskableRolloutBuffer))
    assert ours == pytest.approx(theirs, abs=1e-5)
