"""A native stable-baselines3 `VecEnv`, with masks."""

from collections.abc import Iterable
from typing import Any, Unpack

import numpy as np
from gymnasium.error import ResetNeeded
from stable_baselines3.common.vec_env import VecEnv

from osm_gym.envs.kinds import EnvKeywords, make_batch
from osm_gym.envs.problems import ProblemsSource
from osm_gym.envs.rendering import METADATA
from osm_gym.support.arrays import Flags
from osm_gym.support.errors import InputError
from osm_gym.support.threads import exclusive


class MatchingVecEnv(VecEnv):
    """A stable-baselines3 `VecEnv` whose environments are all stepped by one kernel.

    Each info has `action_mask`, the legal actions of the observation beside it, and `illegal_actions`. After an
    episode's last step that observation is already the next episode's first. Unlike with `gym.make`, `total_reward`
    and `optimum` are left out of the infos of all steps but the last.

    Args:
        env_id: the id of one of osm-gym's environments.
        n_envs: the number of environments.
        seed: the seed of the first environment, from which the others count up. By default it is random.
        graph: as for `gym.make`.
        options: the other keywords of `gym.make`, such as `suite`.
    """

    def __init__(
        self,
        env_id: str,
        n_envs: int = 1,
        *,
        seed: int | None = None,
        graph: ProblemsSource = None,
        **options: Unpack[EnvKeywords],
    ) -> None:
        self.batch = make_batch(env_id, n_envs, {"graph": graph, **options})
        self.env_id = env_id
        self.render_mode = self.batch.render_mode
        self.lock = self.batch.lock
        super().__init__(n_envs, self.batch.view.observation_space, self.batch.view.action_space)
        self.metadata = METADATA
        self._returns, self._lengths = np.zeros(n_envs), np.zeros(n_envs, np.int64)
        self.seed(int(np.random.default_rng().integers(2**31)) if seed is None else seed)

    @exclusive
    def reset(self) -> Any:
        for index in range(self.num_envs):
            if self._seeds[index] is not None:
                self.batch.seed(index, self._seeds[index])
        for index in range(self.num_envs):
            self.batch.begin([index], self._options[index])
        self._reset_seeds()
        self._reset_options()
        self._returns[:], self._lengths[:] = 0, 0
        floats, _ = self.batch.advance()
        self._fill_reset_infos(range(self.num_envs))
        return self.batch.observations(floats)

    def _totals(self, index: int, total: float, optimum: float) -> dict[str, Any]:
        """Return the part of an `info` that sums up an environment's episode."""
        info: dict[str, Any] = {"total_reward": total}
        if self.batch.optimum:
            info["optimum"] = optimum
        if self.batch.solves_outside:
            info["optimum_is_bound"] = bool(self.batch.inexact[index])
        return info

    def _fill_reset_infos(self, indices: Iterable[int]) -> None:
        """Put into `reset_infos` what the `reset` of each of these environments would have given."""
        for index in indices:
            self.reset_infos[index] = {"action_mask": self.batch.masks[index].copy(), "illegal_actions": 0}
            if self.batch.view.steady_info:
                self.reset_infos[index] |= self._totals(index, self.batch.columns["total"].item(index), 0.0)

    @exclusive
    def step_async(self, actions: np.ndarray) -> None:
        self.batch.set_actions(actions)

    @exclusive
    def step_wait(self) -> tuple[Any, np.ndarray, Flags, list[dict[str, Any]]]:
        batch = self.batch
        if not batch.is_reset:
            raise ResetNeeded("Call reset() before step().")
        floats, endings = batch.advance()
        status = batch.status.copy()
        self._returns += status["reward"]
        self._lengths += 1
        infos: list[dict[str, Any]] = [{"illegal_actions": count} for count in status["illegal"].tolist()]
        ended = np.flatnonzero(status["ended"])
        for index in ended.tolist():
            now = status[index]
            infos[index] |= {
                "terminal_observation": batch.view.observation(floats[index].copy(), batch.masks[index], now["type"]),
                "TimeLimit.truncated": False,
                "episode": {"r": float(self._returns[index]), "l": int(self._lengths[index])},
                **self._totals(index, float(now["total"]), float(now["optimum"])),
            }
        if endings:
            self._returns[ended], self._lengths[ended] = 0, 0
            batch.restart_alone(ended, floats)
            self._fill_reset_infos(ended.tolist())
        for info, mask in zip(infos, batch.masks.copy(), strict=True):
            info["action_mask"] = mask
        return batch.observations(floats), status["reward"].astype(np.float32), status["ended"] != 0, infos

    def action_masks(self) -> Flags:
        return self.batch.masks.astype(bool)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list[Any]:
        if method_name == "action_masks":
            return list(self.action_masks()[list(self._get_indices(indices))])
        if method_name == "render":
            return [self.batch.render(index) for index in self._get_indices(indices)]
        raise AttributeError(f"A MatchingVecEnv has no separate environments to call {method_name} on.")

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise InputError(f"A MatchingVecEnv has no separate environments to set {attr_name} on. Make a new one.")

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        # It reports finished episodes just as a Monitor does.
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]

    def get_images(self) -> list[Any]:
        return self.env_method("render")

    def close(self) -> None:
        pass
