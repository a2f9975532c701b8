"""Native batched environments for `gym.make_vec`. With seed s, the i-th plays what a single one would with s + i."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from osm_gym.envs.batch import make_batch
from osm_gym.envs.rendering import METADATA
from osm_gym.support.arrays import Flags, Singles
from osm_gym.support.errors import InputError


class _MatchingVectorEnv(VectorEnv):
    metadata = METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}
    reveals: str

    def __init__(self, num_envs: int = 1, **options: Any) -> None:
        self._batch = make_batch(self.reveals, num_envs, options)
        view = self._batch.view
        self.num_envs, self.render_mode = num_envs, self._batch.render_mode
        self.single_observation_space, self.single_action_space = view.observation_space, view.action_space
        self.observation_space = batch_space(view.observation_space, num_envs)
        self.action_space = batch_space(view.action_space, num_envs)
        self._ended = np.zeros(num_envs, bool)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        if not isinstance(seed, Sequence | np.ndarray):
            super().reset(seed=seed)
            seed = [None if seed is None else seed + index for index in range(self.num_envs)]
        if len(seed) != self.num_envs:
            raise InputError(f"There are {len(seed)} seeds. Give one, or one for each of {self.num_envs} environments.")
        for index, own in enumerate(seed):
            if own is not None or self._batch.lanes is None:
                self._batch.seed(index, int(self.np_random.integers(2**63)) if own is None else own)
        self._batch.begin(np.arange(self.num_envs), options)
        self._ended[:] = False
        return self._report(self._batch.advance()[0])

    def step(self, actions: Any) -> tuple[Any, Any, Flags, Flags, dict[str, Any]]:
        batch = self._batch
        if batch.lanes is None:
            raise ResetNeeded("Call reset() before step().")
        batch.set_actions(actions, ~self._ended)
        batch.begin(self._ended.nonzero()[0])
        floats, endings = batch.advance()
        observations, info = self._report(floats)
        self._ended = ended = batch.status["ended"] != 0
        if endings:
            for name, field in (("total_reward", "total"), ("optimum", "optimum")):
                info[name], info[f"_{name}"] = batch.status[field] * ended, ended.copy()
        return observations, batch.status["reward"].copy(), ended.copy(), np.zeros(self.num_envs, bool), info

    def _report(self, floats: Singles) -> tuple[Any, dict[str, Any]]:
        everyone = np.ones(self.num_envs, bool)
        info = {"action_mask": self._batch.masks.copy(), "_action_mask": everyone}
        info |= {"illegal_actions": self._batch.status["illegal"].copy(), "_illegal_actions": everyone.copy()}
        return self._batch.observations(floats), info

    def action_masks(self) -> Flags:
        return self._batch.masks.astype(bool)

    def render(self) -> Any:
        return tuple(self._batch.render(index) for index in range(self.num_envs))


class StochasticMatchingVectorEnv(_MatchingVectorEnv):
    reveals = "types"


class CandidatesVectorEnv(_MatchingVectorEnv):
    reveals = "features"
