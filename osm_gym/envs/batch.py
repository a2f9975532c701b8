"""The batch, which steps many episodes together. Every environment, and the evaluation of Python policies, uses it."""

import copy
import operator
import warnings
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from osm_gym.arrivals.episodes import Episodes, episode_key
from osm_gym.arrivals.replay import checked_arrivals
from osm_gym.engine.hooks import Plan
from osm_gym.engine.problem import Problem
from osm_gym.engine.rewards import checked_reward
from osm_gym.engine.traits import kernel_constants
from osm_gym.engine.view import View
from osm_gym.envs.problems import POOL_SIZE, Pool, Problems
from osm_gym.envs.rendering import MODES, render
from osm_gym.envs.stepping import (
    DRAW,
    IDLE,
    REPLAY,
    STATUS,
    STEP,
    UNSOLVED,
    forked,
    new_slot,
    stepping_kernel,
    with_episode,
)
from osm_gym.support.arrays import Singles
from osm_gym.support.errors import InputError, check_choice, check_flag, check_whole
from osm_gym.support.pinned import Pinned, Row
from osm_gym.support.progress import announcing_compilation
from osm_gym.support.streams import stream_key
from osm_gym.support.threads import Lock, exclusive

_MAX_SPARE_SLOTS = 4  # Per problem.
_MAX_EDGES_WITH_SPARES = 10_000  # A larger listed problem keeps no spare slots: an episode costs more than a slot.
# The warning of illegal actions comes at any of these pairs: (actions so far, the share of them that is illegal).
# A learner on a shortlist starts above a half, and soon falls below it.
_THRESHOLDS = ((2_048, 0.85), (20_480, 0.5))
_CALLS_PER_CHECK = 64


class Batch:
    """A number of slots, each with one episode in progress, and the kernel that steps them.

    With `advises`, it says when it is compiling, and warns if most actions are illegal.
    """

    def __init__(
        self,
        problems: Problems,
        view: View,
        size: int,
        reward: str = "gain",
        strict: bool = False,
        render_mode: str | None = None,
        advises: bool = False,
        optimum: bool = False,
        pool: int = POOL_SIZE,
    ) -> None:
        self.source = problems
        self.view = view
        self.size = check_whole("num_envs", size, 1, 1_000_000)
        self.strict = check_flag("strict", strict)
        self.render_mode = render_mode and check_choice("render mode", render_mode, MODES)
        self.optimum = check_flag("optimum", optimum)  # Whether `info` has the hindsight optimum.
        self.lock = Lock()  # Whoever steps the batch holds it.
        self.status = np.zeros(size, STATUS)
        self.columns = _columns(self.status)
        self.actions = np.zeros(size, np.int64)
        self.masks = np.zeros((size, view.action_space.n), np.int8)
        self.masks[:, -1] = 1
        self.inexact = np.zeros(size, bool)  # Where the optimum is only a bound.
        self.problems: list[Any] = [None] * size
        self.slots: Any = None
        self.floats: Any = None  # The observations that the last `advance` wrote.
        self._reward = checked_reward(reward)
        self._model: Any = None  # The model that all the problems share, once one has been seen.
        self._unloaded = set(range(size))  # The indices that have no slot of their own yet.
        self._pool = Pool(problems, pool)
        # Several problems must share one kernel, so none of their flags can be compiled in.
        self._constants = kernel_constants(problems.only.traits) if problems.only else ()
        self._plans: dict[Problem, Plan] = {}
        self._spare_slots: dict[Problem, list[Row]] = {
            one: [] for one in problems.listed if one.graph.n_edges <= _MAX_EDGES_WITH_SPARES and not problems.only
        }
        self._kernel: Any = None
        self._lacks_solver = False
        self._advises = advises
        self._calls_to_check = _CALLS_PER_CHECK if advises else -1
        for problem in problems.listed:
            self._check(problem)

    def _check(self, problem: Problem) -> None:
        name = problem.graph.name
        model = problem.model
        self.view.check(problem)
        if reason := self.view.objection(problem):
            raise InputError(f"{self.view.env_id} cannot play {name}: {reason}")
        if self._reward not in model.rewards:
            raise InputError(
                f"reward='{self._reward}' cannot be paid on {model.name} such as {name}. "
                f"Use another reward: {' or '.join(model.rewards)}."
            )
        needs_optimum = self._reward == "regret"
        if needs_optimum and not problem.hindsight.exact:
            raise InputError(f"reward='regret' cannot be paid on {name}. {problem.hindsight.why_inexact}")
        self._model = self._model or model
        if type(model) is not type(self._model):
            raise InputError(f"{name} is {model.name}, unlike the graphs before it. Make an environment for each kind.")
        if self.optimum or needs_optimum:
            problem.hindsight.check_size(problem.arrivals.mean_length)

    @exclusive
    def __getstate__(self) -> dict[str, Any]:
        """Copy what changes under the lock, since another thread may step while a pickle is written."""
        changing = {name: value for name, value in vars(self).items() if name not in ("view", "_kernel", "columns")}
        return {"view": self.view, "_kernel": None, **copy.deepcopy(changing)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, columns=_columns(state["status"]))

    def seed(self, index: int, seed: int) -> None:
        self._pool.clear()  # What follows a seed must not depend on what came before it.
        self.columns["key"][index] = stream_key("environment", seed)
        self.columns["episode"][index] = 0

    def begin(self, indices: Any, options: Mapping[str, Any] | None = None) -> None:
        """Have the next `advance` start a new episode in these slots."""
        only = self.source.only
        if only and not self._unloaded and not options and only.arrivals.drawn_in_kernel:
            self.columns["command"][indices] = DRAW
            return
        for name in options or ():
            check_choice("reset option", name, ("arrivals", "episode", "seed"))
        for index in indices:
            stream = int(self.columns["key"][index]), int(self.columns["episode"][index])
            problem = self._pool.for_episode(*stream)
            episode = _episode_asked(problem, options or {}, stream)
            if episode is None and not problem.arrivals.drawn_in_kernel:
                episode = problem.arrivals.sample(*stream)
            self.load(index, problem, episode)

    def load(self, index: int, problem: Problem, episode: Episodes | None) -> None:
        """Have the next `advance` start this episode in one slot or, with None, an episode that the kernel draws."""
        length = len(episode.types) if episode else 0
        if problem is not self.problems[index] or length > len(self.slots[index].edges):
            with self._announcing() if self.slots is None else nullcontext():
                row = self._slot_for(index, problem, length)
            self.slots = self.slots or Pinned([row] * self.size)
            self.slots.put(index, row)
            self.problems[index] = problem
            self._lacks_solver = row.item.solver is None
            self.inexact[index] = not problem.hindsight.exact
            self._unloaded.discard(index)
        if episode:
            slot = with_episode(self.slots[index], problem, self._model.rewards[self._reward], episode)
            if slot is not self.slots[index]:
                self.slots.put(index, Row(slot, self._constants, like=self.slots.rows[index]))
        self.columns["command"][index] = REPLAY if episode else DRAW

    def _announcing(self) -> AbstractContextManager[None]:
        """Announce compilation in an environment, but not in a comparison, which has a progress bar for that."""
        return announcing_compilation() if self._advises else nullcontext()

    def _slot_for(self, index: int, problem: Problem, length: int) -> Row:
        """Return a slot for the problem to replace the one at `index`, which is kept as a spare for its own problem."""
        spares = self._spare_slots.get(problem)
        row = spares.pop() if spares else None
        if row is None or length > len(row.item.edges):
            like = self.slots.rows[index - 1] if self.problems[index - 1] is problem else None
            plan, reward = self._plan_for(problem), self._model.rewards[self._reward]
            slot = new_slot(problem, self.view, plan, reward, length, like.item.solver if like else None)
            row = Row(slot, self._constants, like)
        spares = self._spare_slots.get(self.problems[index])
        if spares is not None and len(spares) < _MAX_SPARE_SLOTS:
            spares.append(self.slots.rows[index])
        return row

    def _plan_for(self, problem: Problem) -> Plan:
        if problem not in self._plans:
            self._check(problem)
            plan = self.view.lean_plan(problem) if self.source.only else self.view.plan(problem)
            if not self.source.listed:
                self._plans = {one: self._plans[one] for one in self._pool.problems if one in self._plans}
                self._spare_slots = {one: self._spare_slots.get(one, []) for one in self._pool.problems}
            self._plans[problem] = plan
        return self._plans[problem]

    @property
    def solves_outside(self) -> bool:
        """Whether the optimum is worked out after the kernel returns. It may then be only a bound."""
        return self.optimum and self._lacks_solver

    @property
    def is_reset(self) -> bool:
        return not self._unloaded

    def set_actions(self, actions: Any, stepping: Any = True) -> None:
        """Check and store an action for each slot. With `strict`, those of the `stepping` slots must be legal."""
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
        """Check that one action is in the space, and return it as an `int`. A NumPy integer or 0-d array will do."""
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
        skip = self.masks.shape[1] - 1  # It may be masked, but is never illegal.
        for index in indices:
            if not self.masks[index, self.actions[index]] and self.actions[index] != skip:
                raise InputError(
                    f"The action {self.actions[index]} is illegal now: it names no free neighbour of the arrival. "
                    "Follow the action mask, or use strict=False to have it skip."
                )

    def advance(self, floats: Singles | None = None) -> tuple[Singles, int]:
        """Carry out the slots' commands. Return their observations' floats, and how many episodes ended."""
        if self._kernel is None:
            self._kernel = stepping_kernel(self.slots.kind, self.view.functions, self._model.rewards[self._reward])
            with self._announcing():
                return self.advance(floats)
        self._calls_to_check -= 1
        if self._calls_to_check == 0 and not _warn_of_illegal_actions(self.status, self.view.reveals == "features"):
            self._calls_to_check = _CALLS_PER_CHECK
        if floats is None:
            floats = np.empty((self.size, self.view.width), np.float32)
        self.floats = floats
        endings = self._kernel(self.slots.table, self.status, self.actions, floats, self.masks)
        if endings and self.solves_outside:
            for index in np.flatnonzero(self.columns["optimum"] == UNSOLVED):
                episode = self.slots[index].episode.episode(0)
                self.columns["optimum"][index] = self.problems[index].hindsight.optima(episode)[0]
        return floats, endings

    def restart_alone(self, indices: Any, floats: Singles) -> None:
        """Start new episodes in the slots that have ended, and write only their rows."""
        self.status["command"] = IDLE
        self.begin(indices)
        self.advance(floats)
        self.status["command"] = STEP

    def fork(self, seed: int) -> "Batch":
        """Copy a batch of one slot, and give the copy a fresh future. The copy knows only what a policy may know."""
        known = self.problems[0].known
        status = self.status.copy()
        key = stream_key("fork", seed)
        source = Problems(known)
        twin = object.__new__(Batch)
        vars(twin).update(
            vars(self),
            source=source,
            lock=Lock(),
            status=status,
            columns=_columns(status),
            actions=self.actions.copy(),
            masks=self.masks.copy(),
            inexact=self.inexact.copy(),
            problems=[known],
            slots=forked(self.slots, int(status["step"][0]), known, self.view, self._model.rewards[self._reward], key),
            _plans={known: self.slots[0].plan},
            _pool=Pool(source, 0),
            _spare_slots={},
            _kernel=None,
            _calls_to_check=-1,
        )
        twin.seed(0, seed)
        return twin

    def observations(self, floats: Singles) -> Any:
        return self.view.observation(floats, self.masks, self.columns["type"].copy())

    @exclusive
    def render(self, index: int) -> Any:
        if self.render_mode is None or not self.is_reset:
            return None
        return render(
            self.render_mode, self.problems[index], self.view, self.slots[index], int(self.status[index]["step"])
        )


def _columns(status: np.ndarray) -> dict[str, np.ndarray]:
    """Return a view of each field of `status`. Reading one is five times quicker than reading a record's field."""
    return {name: status[name] for name in status.dtype.names or ()}


def _episode_asked(problem: Problem, options: Mapping[str, Any], stream: tuple[int, int]) -> Episodes | None:
    """Return the episode that the options of `reset` ask for, or None if they ask for none."""
    if options.get("arrivals") is not None:
        return checked_arrivals(problem.arrivals.expected, options["arrivals"], *stream)
    if "episode" in options or "seed" in options:
        key = episode_key(check_whole("seed", options.get("seed", 0), 0))
        return problem.arrivals.draw(key, check_whole("episode", options.get("episode", 0), 0), 1)
    return None


def _warn_of_illegal_actions(status: np.ndarray, has_shortlist: bool) -> bool:
    """Warn if too many of the actions so far were illegal, and return whether it warned."""
    actions = int(status["actions"].sum())
    illegal = int(status["illegal_actions"].sum())
    thresholds = _THRESHOLDS if has_shortlist else ((_THRESHOLDS[0][0], 0.5),)
    if not any(actions >= least and illegal > share * actions for least, share in thresholds):
        return False
    other = "" if has_shortlist else ", or OnlineStochasticMatchingCandidates-v1, on which plain PPO learns"
    warnings.warn(
        f"{illegal / actions:.0%} of the {actions:,} actions so far were illegal, and each skipped its arrival. "
        f"Use a learner that follows the action mask, such as sb3-contrib's MaskablePPO{other}.",
        stacklevel=5,
    )
    return True
