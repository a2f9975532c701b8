"""Lanes stepped together. Every environment, single or vector, and the evaluation of models sit on this."""

import operator
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from osm_gym.arrivals.episodes import Arrivals, episode_key
from osm_gym.engine.problem import Problem
from osm_gym.engine.rules import RULE_NAMES, Rules
from osm_gym.envs.candidates_view import CandidatesView
from osm_gym.envs.lanes import DRAW, IDLE, REPLAY, STATUS, STEP, lane_kernel, new_lane
from osm_gym.envs.problems import Problems
from osm_gym.envs.rendering import MODES, render
from osm_gym.envs.rewards import REWARDS
from osm_gym.envs.vertex_views import EdgesView, LPView
from osm_gym.envs.view import View
from osm_gym.signals.features import CANDIDATES
from osm_gym.support.arrays import Singles
from osm_gym.support.errors import InputError, check_choice, check_flag, check_whole, unknown_name
from osm_gym.support.pinned import Pinned
from osm_gym.support.streams import stream_key

_OPTIONS = ("graph", *RULE_NAMES, "reward", "strict", "render_mode")


class Batch:
    def __init__(
        self,
        problems: Problems,
        view: View,
        size: int,
        reward: str = "gain",
        strict: bool = False,
        render_mode: str | None = None,
    ) -> None:
        self.source, self.view, self.size = problems, view, check_whole("num_envs", size, 1, 1_000_000)
        self._reward, self.strict = check_choice("reward", reward, REWARDS), check_flag("strict", strict)
        self.render_mode = render_mode and check_choice("render mode", render_mode, MODES)
        self.status, self.actions = np.zeros(size, STATUS), np.zeros(size, np.int64)
        self.masks = np.zeros((size, view.action_space.n), np.int8)
        self.masks[:, -1] = 1
        self.problems: list[Any] = [None] * size
        self.lanes: Any = None
        self._unplaced = set(range(size))  # These have no lane of their own yet.
        self._plans: dict[Problem, Any] = {}
        self._kernel: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kernel": None}

    def seed(self, index: int, seed: int) -> None:
        self.status[index]["key"], self.status[index]["episode"] = stream_key("environment", seed), 0

    def begin(self, indices: Any, options: Mapping[str, Any] | None = None) -> None:
        """Have the next `advance` start a new episode in these lanes."""
        only = self.source.only
        if only and not self._unplaced and not options and only.arrivals.follows_law:
            self.status["order"][indices] = DRAW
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
        if problem is not self.problems[index] or length > len(self.lanes[index].edges):
            plan = self._plans.get(problem) or self.view.plan(problem)
            if self.source.recur:
                self._plans[problem] = plan
            lane = new_lane(problem, self.view, plan, REWARDS[self._reward], length)
            self.lanes = self.lanes or Pinned([lane] * self.size)
            self.lanes[index], self.problems[index] = lane, problem
            self._unplaced.discard(index)
        if arrivals:
            episode = self.lanes[index].episode
            episode.start[1], episode.types[:length], episode.times[:length] = length, arrivals.types, arrivals.times
        self.status[index]["order"] = REPLAY if arrivals else DRAW

    def set_actions(self, actions: Any, stepping: Any = True) -> None:
        """Check and store an action for each lane. Only those `stepping` are held to their masks."""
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
        """Carry out the lanes' orders. Returns their observations' floats, and how many episodes ended."""
        if self._kernel is None:
            self._kernel = lane_kernel(self.lanes.kind, self.view, REWARDS[self._reward])
        if floats is None:
            floats = np.empty((self.size, self.view.width), np.float32)
        return floats, self._kernel(self.lanes.table, self.status, self.actions, floats, self.masks)

    def restart_alone(self, indices: Any, floats: Singles) -> None:
        """Start new episodes in the lanes that have ended, and write only their rows."""
        self.status["order"] = IDLE
        self.begin(indices)
        self.advance(floats)
        self.status["order"] = STEP

    def observations(self, floats: Singles) -> Any:
        return self.view.observation(floats, self.masks, self.status["type"].copy())

    def render(self, index: int) -> Any:
        if self.render_mode is None or self.lanes is None:
            return None
        return render(
            self.render_mode, self.problems[index], self.view, self.lanes[index], int(self.status[index]["step"])
        )


def _arrivals_asked(problem: Problem, options: Mapping[str, Any]) -> Arrivals | None:
    if options.get("arrivals") is not None:
        return problem.arrivals.checked(options["arrivals"])
    if "episode" in options:
        key = episode_key(check_whole("seed", options.get("seed", 0), 0))
        return problem.arrivals.draw(key, check_whole("episode", options["episode"], 0), 1).episode(0)
    return None


def make_batch(reveals: str, size: int, options: dict[str, Any]) -> Batch:
    """From the keyword arguments of `gym.make`."""
    known = _OPTIONS + (("candidates", "pass_over") if reveals == "features" else ())
    for name in options:
        if name not in known:
            raise unknown_name("option", name, known)
    problems = Problems(options.get("graph"), Rules(**{name: options[name] for name in RULE_NAMES if name in options}))
    view: View
    if reveals == "features":
        view = CandidatesView(options.get("candidates", CANDIDATES), options.get("pass_over", False))
    else:
        view = (LPView if reveals == "types" else EdgesView)(problems.require_one().graph)
    return Batch(problems, view, size, **{name: options[name] for name in _OPTIONS[-3:] if name in options})
