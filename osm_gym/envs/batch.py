"""Slots stepped together. Every environment, single or vector, and the evaluation of models sit on this."""

import copy
import operator
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from osm_gym.arrivals.episodes import Arrivals, episode_key
from osm_gym.engine.problem import Problem
from osm_gym.envs.advice import CALLS_A_CHECK, warn_of_illegal_actions
from osm_gym.envs.forking import forked
from osm_gym.envs.problems import Problems
from osm_gym.envs.rendering import MODES, render
from osm_gym.envs.rewards import REWARDS
from osm_gym.envs.slots import DRAW, IDLE, REPLAY, STATUS, STEP, new_slot, put_episode
from osm_gym.envs.stepping import slot_kernel
from osm_gym.envs.view import View
from osm_gym.support.arrays import Singles
from osm_gym.support.errors import InputError, check_choice, check_flag, check_whole
from osm_gym.support.pinned import Pinned
from osm_gym.support.streams import stream_key


class Batch:
    def __init__(
        self,
        problems: Problems,
        view: View,
        size: int,
        reward: str = "gain",
        strict: bool = False,
        render_mode: str | None = None,
        advises: bool = False,
    ) -> None:
        self.source, self.view, self.size = problems, view, check_whole("num_envs", size, 1, 1_000_000)
        self._reward, self.strict = check_choice("reward", reward, REWARDS), check_flag("strict", strict)
        self.render_mode = render_mode and check_choice("render mode", render_mode, MODES)
        self.status, self.actions = np.zeros(size, STATUS), np.zeros(size, np.int64)
        self.columns = _columns(self.status)
        self.masks = np.zeros((size, view.action_space.n), np.int8)
        self.masks[:, -1] = 1
        self.problems: list[Any] = [None] * size
        self.slots: Any = None
        self.floats: Any = None  # Of the last `advance`.
        self._unplaced = set(range(size))  # These have no slot of their own yet.
        self._plans: dict[Problem, Any] = {}
        self._kernel: Any = None
        self._calls_to_check = CALLS_A_CHECK if advises else -1

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kernel": None, "columns": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, columns=_columns(state["status"]))

    def seed(self, index: int, seed: int) -> None:
        self.status[index]["key"], self.status[index]["episode"] = stream_key("environment", seed), 0

    def begin(self, indices: Any, options: Mapping[str, Any] | None = None) -> None:
        """Have the next `advance` start a new episode in these slots."""
        only = self.source.only
        if only and not self._unplaced and not options and only.arrivals.follows_law:
            self.columns["order"][indices] = DRAW
            return
        for name in options or ():
            check_choice("reset option", name, ("arrivals", "episode", "seed"))
        for index in indices:
            stream = self.status[index][["key", "episode"]].item()
            problem = self.source.for_episode(*stream)
            arrivals = _arrivals_asked(problem, options or {})
            if arrivals is None and not problem.arrivals.follows_law:
                arrivals = problem.arrivals.sample(*stream)
            self.place(index, problem, arrivals)

    def place(self, index: int, problem: Problem, arrivals: Arrivals | None) -> None:
        """As `begin`, with checked arrivals or none."""
        length = len(arrivals.types) if arrivals else 0
        if problem is not self.problems[index] or length > len(self.slots[index].edges):
            plan = self._plans.get(problem) or self.view.plan(problem)
            if self.source.recur:
                self._plans[problem] = plan
            slot = new_slot(problem, self.view, plan, REWARDS[self._reward], length)
            self.slots = self.slots or Pinned([slot] * self.size)
            self.slots[index], self.problems[index] = slot, problem
            self._unplaced.discard(index)
        if arrivals:
            put_episode(self.slots[index], arrivals)
        self.status[index]["order"] = REPLAY if arrivals else DRAW

    def set_actions(self, actions: Any, stepping: Any = True) -> None:
        """Check and store an action for each slot. Only those `stepping` are held to their masks."""
        array = np.asarray(actions)
        if array.shape != (self.size,):
            raise InputError(f"The actions have shape {array.shape}. Give one for each of {self.size} environments.")
        if array.dtype.kind not in "iu":
            raise self._outside_the_space(array[0])
        self.actions[:] = array
        if self.actions.view(np.uint64).max() >= self.masks.shape[1]:  # Negative ones wrap round to large.
            raise self._outside_the_space(array[self.actions.view(np.uint64).argmax()])
        if self.strict:
            self.check_masks(np.flatnonzero(np.broadcast_to(stepping, self.size)))

    def checked(self, action: Any) -> int:
        """One action, which may be a NumPy integer or a 0-d array."""
        try:
            index = operator.index(action)
        except TypeError:
            raise self._outside_the_space(action) from None
        if not 0 <= index < self.masks.shape[1]:
            raise self._outside_the_space(action)
        return index

    def _outside_the_space(self, action: Any) -> InputError:
        last = self.masks.shape[1] - 1
        return InputError(
            f"The action {action!r} is outside the space. Use a whole number from 0 to {last}; {last} skips."
        )

    def check_masks(self, indices: Iterable[int]) -> None:
        for index in indices:
            if not self.masks[index, self.actions[index]]:
                raise InputError(
                    f"The action {self.actions[index]} is illegal now: it names no free neighbour of the arrival. "
                    "Follow the action mask, or use strict=False to have it skip."
                )

    def advance(self, floats: Singles | None = None) -> tuple[Singles, int]:
        """Carry out the slots' orders. Returns their observations' floats, and how many episodes ended."""
        if self._kernel is None:
            self._kernel = slot_kernel(self.slots.kind, self.view.hooks, REWARDS[self._reward])
        self._calls_to_check -= 1
        if self._calls_to_check == 0 and not warn_of_illegal_actions(self.status, self.view.reveals == "features"):
            self._calls_to_check = CALLS_A_CHECK
        if floats is None:
            floats = np.empty((self.size, self.view.width), np.float32)
        self.floats = floats
        return floats, self._kernel(self.slots.table, self.status, self.actions, floats, self.masks)

    def restart_alone(self, indices: Any, floats: Singles) -> None:
        """Start new episodes in the slots that have ended, and write only their rows."""
        self.status["order"] = IDLE
        self.begin(indices)
        self.advance(floats)
        self.status["order"] = STEP

    def fork(self, seed: int) -> "Batch":
        """Of a batch with one slot. It knows only what a policy may know."""
        known, twin = self.problems[0].known, copy.copy(self)
        twin.status, twin.actions, twin.masks = self.status.copy(), self.actions.copy(), self.masks.copy()
        twin.source, twin.problems, twin._plans = Problems(known), [known], {known: self.slots[0].plan}
        twin.columns, twin._kernel, twin._calls_to_check = _columns(twin.status), self._kernel, -1
        twin.seed(0, seed)
        step, key = int(self.status[0]["step"]), stream_key("fork", seed)
        twin.slots = forked(self.slots, step, known, self.view, REWARDS[self._reward], key)
        return twin

    def observations(self, floats: Singles) -> Any:
        return self.view.observation(floats, self.masks, self.columns["type"].copy())

    def render(self, index: int) -> Any:
        if self.render_mode is None or self.slots is None:
            return None
        return render(
            self.render_mode, self.problems[index], self.view, self.slots[index], int(self.status[index]["step"])
        )


def _columns(status: np.ndarray) -> dict[str, np.ndarray]:
    """Views of the fields. Reading one is five times quicker than reading a record's field."""
    return {name: status[name] for name in status.dtype.names or ()}


def _arrivals_asked(problem: Problem, options: Mapping[str, Any]) -> Arrivals | None:
    if options.get("arrivals") is not None:
        return problem.arrivals.checked(options["arrivals"])
    if "episode" in options or "seed" in options:
        key = episode_key(check_whole("seed", options.get("seed", 0), 0))
        return problem.arrivals.draw(key, check_whole("episode", options.get("episode", 0), 0), 1).episode(0)
    return None
