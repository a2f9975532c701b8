"""A compiled policy that is told of an episode event by event. The agent and the dispatcher are both built on it."""

from collections.abc import Sequence
from typing import Any, ClassVar, Protocol

import numpy as np

from osm_gym.engine.problem import Problem
from osm_gym.engine.program import DECIDE, FALL_BACK, KIND, START, UPDATE, Program, bind, is_legal
from osm_gym.engine.state import (
    SKIP,
    Arrival,
    State,
    advance,
    apply_action,
    clear,
    is_free,
    new_schedule,
    new_state,
    remove_unit,
    return_unit,
)
from osm_gym.engine.traits import kernel_constants
from osm_gym.support.arrays import Floats
from osm_gym.support.pinned import Row, unpin
from osm_gym.support.streams import new_stream, start_stream

# An event is its kind and two numbers, which the caller has checked.
Event = tuple[int, float, float]
BEGIN = 0  # (episode): start the episode of this number.
ADVANCE = 1  # (position): move to the arrival at this position.
ARRIVE = 2  # (type, time): the policy chooses an edge, and nothing is matched yet.
MATCH = 3  # (edge or CHOICE, position): match along the edge. A fleet's unit is back at that position.
RETURN = 4  # (vertex, destination): a unit is idle at the vertex. It was bound for the destination, or -1 for none.
LEAVE = 5  # (vertex): the vertex has one idle unit fewer.
CHOICE = -2  # In place of an edge: the policy's last choice.


class Playable(Protocol):
    """The part of `Policy` that this module uses. It cannot import `Policy`, which imports it."""

    name: str
    greedy: bool
    uses_type_graph: ClassVar[bool]

    def program(self, problem: Problem, seed: int) -> Program: ...
    def stream(self, seed: int) -> int: ...
    def explain(self, problem: Problem, state: State, memory: Any, arrival: Arrival) -> list[dict[str, Any]]: ...


def _tell(row: np.ndarray, events: Floats) -> int:
    """Play the events. Return the policy's last choice, or -2 - index if the match at that index is not free."""
    graph, state, schedule, plan, memory, rng, key = unpin(row, KIND)
    choice = SKIP
    for index in range(len(events)):
        kind = int(events[index, 0])
        subject = int(events[index, 1])
        detail = events[index, 2]
        if kind == BEGIN:
            start_stream(rng, key, subject)
            clear(state, schedule)
            START(plan, memory, rng)
        elif kind == ADVANCE:
            advance(state, schedule, subject)
        elif kind == ARRIVE:
            choice = DECIDE(graph, state, plan, memory, Arrival(subject, detail), rng)
            if choice == SKIP:
                choice = FALL_BACK(graph, state, subject, rng)
            if not is_legal(graph, state, subject, choice):
                choice = SKIP
        elif kind == RETURN:
            return_unit(state, state.fleet, subject, int(detail))
        elif kind == LEAVE:
            remove_unit(state, subject)
        else:
            edge = choice if subject == CHOICE else subject
            if edge == SKIP:
                continue
            if not is_free(graph, state, edge):
                return -2 - index
            match = apply_action(graph, state, edge, schedule, int(detail))
            UPDATE(graph, state, plan, memory, match.offline, match.old_bar)
    return choice


class FullVertexError(RuntimeError):
    """An event matched along an edge that was not free. The events before it took effect."""

    def __init__(self, index: int) -> None:
        super().__init__("A match is not possible after those before it. Did another thread reset the environment?")
        self.index = index


class LivePolicy:
    """A policy with the state of one episode. Unless `scheduled`, a fleet's units come back only by RETURN events."""

    def __init__(self, policy: Playable, problem: Problem, seed: int, *, scheduled: bool) -> None:
        self.problem = problem
        self.state = new_state(problem)
        self._policy = policy
        self._program = policy.program(problem, seed)
        self._memory = self._program.fresh_memory()
        schedule = new_schedule(problem.graph) if scheduled else None
        parts = problem.graph.arrays, self.state, schedule, self._program.plan, self._memory
        self._parts = Row((*parts, new_stream(), policy.stream(seed)), kernel_constants(problem.traits))
        self._kernel: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kernel": None}

    def tell(self, events: Sequence[Event]) -> int:
        """Play the events, and return the edge that the policy chose for the last arrival among them, or SKIP."""
        if self._kernel is None:
            self._kernel = bind(_tell, self._program, self._policy.greedy, KIND=self._parts.kind)
        choice = self._kernel(self._parts.words, np.array(events or np.zeros((0, 3)), np.float64))
        if choice < SKIP:
            raise FullVertexError(-2 - choice)
        return int(choice)

    def set_en_route(self, counts: Sequence[int]) -> None:
        """Say how many of a fleet's units, which left before this episode began, are on their way to each vertex."""
        assert self.state.fleet is not None
        self.state.fleet.en_route[:] = counts

    def explain(self, arrival: Arrival) -> list[dict[str, Any]]:
        return self._policy.explain(self.problem.known, self.state, self._memory, arrival)
