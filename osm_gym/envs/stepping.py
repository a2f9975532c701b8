"""Slots, which each hold an episode in progress, and the kernels that step and fork them."""

import copy
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from osm_gym.arrivals.episodes import Episodes, empty_episodes
from osm_gym.arrivals.sampling import Sampler, draw_into
from osm_gym.engine.hooks import Memory, Plan
from osm_gym.engine.problem import Problem
from osm_gym.engine.rewards import GAIN, Reward
from osm_gym.engine.state import (
    SKIP,
    Arrival,
    ReturnSchedule,
    State,
    advance,
    apply_action,
    clear,
    is_free,
    is_known,
    new_schedule,
    new_state,
    return_position,
)
from osm_gym.engine.view import NO_EDGE, NOBODY, View, ViewFunctions
from osm_gym.graphs.type_graph import GraphArrays
from osm_gym.models.matching.optimum.hindsight import Solver, solve
from osm_gym.support.arrays import Floats, Indices, Ints, Masks, Singles, signed
from osm_gym.support.compiled import inline, kernel
from osm_gym.support.pinned import Pinned, Row, unpin
from osm_gym.support.spans import span
from osm_gym.support.streams import Stream, new_stream

# A slot's command for the next call of the kernel: do nothing, take a step, draw and start an episode,
# start the episode that is already loaded, or write the observation again.
IDLE, STEP, DRAW, REPLAY, SHOW = range(5)

UNSOLVED = -1.0  # Stands for an optimum that must be worked out outside the kernel.

Status = Any  # One record of STATUS.
_FIELDS = [
    ("reward", np.float64),
    ("type", np.int64),
    ("ended", np.int64),
    ("illegal", np.int64),
    ("total", np.float64),
    ("optimum", np.float64),
    ("unpaid", np.float64),  # Reward that the next step will pay, such as for arrivals passed over at the start.
    ("step", np.int64),
    ("command", np.int64),
    ("key", np.int64),
    ("episode", np.int64),  # The number of the next episode to draw with `key`.
    ("actions", np.int64),  # This and the next field count over all episodes.
    ("illegal_actions", np.int64),
]
STATUS = np.dtype((np.record, _FIELDS))


class Slot(NamedTuple):
    """One episode in progress. A single environment has one slot, and a batch has many."""

    graph: GraphArrays
    state: State
    schedule: ReturnSchedule | None
    pass_over: bool
    may_wait: bool
    episode: Episodes
    edges: Ints  # The edge that each arrival so far took, or SKIP.
    gains: Floats  # The gain of each of those.
    plan: Plan  # `plan` and `memory` are the view's.
    memory: Memory
    reward_memory: Memory
    sampler: Sampler
    rng: Stream
    solver: Solver | None  # With None, the optimum is worked out outside the kernel.
    known: Indices  # The workspace of `gather_known`.


def new_slot(
    problem: Problem, view: View, plan: Plan, reward: Reward, min_length: int, solver: Solver | None = None
) -> Slot:
    """Make a slot. Slots of one problem that one thread steps may share a `solver`, which is only a workspace."""
    mean = problem.arrivals.mean_length
    # A Poisson count exceeds this with a chance below 1e-30.
    max_length = max(min_length, int(mean + 12 * math.sqrt(mean)) + 50)
    episode = empty_episodes(1, max_length)
    schedule = new_schedule(problem.graph, max_length)
    if schedule is not None:
        episode = episode._replace(durations=np.zeros(max_length), returns=np.zeros(max_length, np.uint32))
    return Slot(
        graph=problem.graph.arrays,
        state=new_state(problem),
        schedule=schedule,
        pass_over=view.pass_over,
        may_wait=problem.may_wait,
        episode=episode,
        edges=np.zeros(max_length, np.int64),
        gains=np.zeros(max_length),
        plan=plan,
        memory=view.memory(plan),
        reward_memory=reward.memory(problem),
        sampler=problem.arrivals.sampler or problem.arrivals.expected.sampler,
        rng=new_stream(),
        solver=solver or problem.hindsight.solver(),
        known=np.zeros(max_length, np.uint32),
    )


@inline
def arrival_at(episode: Episodes, step: int) -> Arrival:
    if step >= episode.start[1]:
        return Arrival(NOBODY, 1.0)
    return Arrival(signed(episode.types[step]), np.float64(episode.times[step]))


@inline
def gather_known(slot: Slot) -> int:
    """Put the episode's types in `slot.known`, without those that the graph lacks, and return their number."""
    count = 0
    for step in range(slot.episode.start[1]):
        slot.known[count] = slot.episode.types[step]
        count += is_known(slot.graph, slot.episode.types[step])
    return count


def with_episode(slot: Slot, problem: Problem, reward: Reward, episode: Episodes) -> Slot:
    """Write an episode into the slot, and return the slot, or a copy with a new memory if the reward needs one."""
    slot.episode.start[:] = episode.start
    for target, source in zip(slot.episode.columns, episode.columns, strict=True):
        target[: len(source)] = source
    return slot._replace(reward_memory=reward.memory_for(problem, episode)) if reward.memory_for else slot


_UNDECIDED = -3  # In place of an edge: the arrival waits for an action.


@inline
def _forced_edge(slot: Slot, type_index: int) -> int:
    """Return the only sensible edge, or SKIP, for an arrival that is passed over, and otherwise _UNDECIDED."""
    if not slot.pass_over:
        return _UNDECIDED
    count = 0
    last = SKIP
    if is_known(slot.graph, type_index):
        for edge in span(slot.graph.start, type_index):
            if is_free(slot.graph, slot.state, edge):
                count += 1
                last = edge
    return _UNDECIDED if count + slot.may_wait > 1 else last


@inline
def _optimum(solver: Solver | None, types: Indices) -> float:
    if solver is None:
        return UNSOLVED
    return solve(solver, types)


@functools.cache
def stepping_kernel(slot_type: Any, view: ViewFunctions, reward: Reward) -> Callable[..., int]:
    """Build the kernel that steps slots of this Numba type, from a view's functions and a reward's."""
    (start, update, arrive, settle), write, edge_for = view
    start_reward, update_reward = reward.hooks[:2]
    bonus = reward.bonus

    @inline
    def begin(slot: Slot, status: Status) -> None:
        if status.command == DRAW and not draw_into(slot.sampler, status.key, status.episode, slot.rng, slot.episode):
            raise RuntimeError("An episode outgrew its slot.")
        status.command = STEP
        status.episode += 1
        status.step = status.illegal = status.ended = 0
        status.total = status.unpaid = 0.0
        clear(slot.state, slot.schedule)
        start(slot.plan, slot.memory, slot.rng)
        start_reward(slot.known[: gather_known(slot)], slot.reward_memory, slot.rng)

    @inline
    def chosen_edge(slot: Slot, status: Status, action: int, skip_action: int) -> int:
        """Convert an action to an edge or SKIP. An illegal action skips, and is counted."""
        status.actions += 1
        if action == skip_action:
            return SKIP
        type_index = arrival_at(slot.episode, status.step).type
        edge = edge_for(slot.graph, slot.memory, type_index, action) if is_known(slot.graph, type_index) else NO_EDGE
        if edge != NO_EDGE and is_free(slot.graph, slot.state, edge):
            return edge
        status.illegal += 1
        status.illegal_actions += 1
        return SKIP

    @inline
    def play(slot: Slot, status: Status, edge: int) -> None:
        """Settle the present arrival."""
        graph = slot.graph
        arrival = arrival_at(slot.episode, status.step)
        if is_known(graph, arrival.type):
            edge = settle(graph, slot.state, slot.plan, slot.memory, arrival, edge)
        next_time = arrival_at(slot.episode, status.step + 1).time
        status.unpaid += bonus(graph, slot.state, slot.reward_memory, arrival, edge, next_time)
        gained = 0.0
        if edge != SKIP:
            back_at = return_position(slot.episode.returns, status.step)
            offline, old_bar, gained = apply_action(graph, slot.state, edge, slot.schedule, back_at)
            update(graph, slot.state, slot.plan, slot.memory, offline, old_bar)
            update_reward(graph, slot.state, slot.known, slot.reward_memory, offline, old_bar)
        slot.edges[status.step] = edge
        slot.gains[status.step] = gained
        status.total += gained
        status.unpaid += gained
        status.step += 1
        if status.step < slot.episode.start[1]:
            advance(slot.state, slot.schedule, status.step)

    @inline
    def move_on(slot: Slot, status: Status, edge: int) -> None:
        """Play `edge`, and then the arrivals that are passed over, up to the next choice."""
        while True:
            if edge != _UNDECIDED and status.step < slot.episode.start[1]:
                play(slot, status, edge)
            arrival = arrival_at(slot.episode, status.step)
            known = is_known(slot.graph, arrival.type)
            if known:
                arrive(slot.graph, slot.state, slot.plan, slot.memory, arrival)
            edge = _UNDECIDED if arrival.type == NOBODY else _forced_edge(slot, arrival.type)
            if edge == _UNDECIDED:
                status.type = arrival.type if known else 0
                status.reward = 0.0
                return

    @kernel
    def step(table: np.ndarray, statuses: np.ndarray, actions: Ints, floats: Singles, masks: Masks) -> int:
        """Carry out each slot's command and write its observation. Return the number of episodes that ended."""
        endings = 0
        skip_action = masks.shape[1] - 1
        for index in range(len(statuses)):
            status = statuses[index]
            command = status.command
            if command == IDLE:
                continue
            slot = unpin(table[index], slot_type)
            if command == SHOW:
                status.command = IDLE if status.ended else STEP
            else:
                edge = _UNDECIDED
                if command == STEP:
                    edge = chosen_edge(slot, status, actions[index], skip_action)
                else:
                    begin(slot, status)
                move_on(slot, status, edge)
            arrival = arrival_at(slot.episode, status.step)
            if command == STEP:
                status.reward = status.unpaid
                status.unpaid = 0.0
                if arrival.type == NOBODY:
                    status.command = IDLE
                    status.ended = 1
                    status.optimum = _optimum(slot.solver, slot.known[: gather_known(slot)])
                    endings += 1
            floats[index, :] = 0
            masks[index, :] = 0
            masks[index, skip_action] = 1
            write(slot.graph, slot.state, slot.plan, slot.memory, arrival, floats[index], masks[index])
        return endings

    return step


@functools.cache
def _replay_kernel(slot_type: Any, reward: Reward) -> Callable[..., None]:
    start, update = reward.hooks[:2]
    bonus = reward.bonus

    @kernel
    def replay(row: np.ndarray, steps: int) -> None:
        """Play the past steps again, since the reward's memory and a fleet's returns depend on the future."""
        slot = unpin(row, slot_type)
        clear(slot.state, slot.schedule)
        start(slot.known[: gather_known(slot)], slot.reward_memory, slot.rng)
        for step in range(steps):
            edge = slot.edges[step]
            next_time = arrival_at(slot.episode, step + 1).time
            bonus(slot.graph, slot.state, slot.reward_memory, arrival_at(slot.episode, step), edge, next_time)
            if edge != SKIP:
                match = apply_action(
                    slot.graph, slot.state, edge, slot.schedule, return_position(slot.episode.returns, step)
                )
                update(slot.graph, slot.state, slot.known, slot.reward_memory, match.offline, match.old_bar)
            if step + 1 < slot.episode.start[1]:
                advance(slot.state, slot.schedule, step + 1)

    return replay


def forked(slots: Pinned, step: int, known: Problem, view: View, reward: Reward, key: int) -> Pinned:
    """Copy the only slot in `slots`, which waits at the arrival number `step`, and give it a future of its own."""
    old: Slot = slots[0]
    episode = old.episode.episode(0)
    if step < len(episode.types):
        episode = known.arrivals.continued(episode.only(np.arange(len(episode.types)) <= step), key)
    slot = new_slot(known, view, old.plan, reward, len(episode.types))
    slot = slot._replace(state=copy.deepcopy(old.state), memory=copy.deepcopy(old.memory))
    slot = with_episode(slot, known, reward, episode)
    slot.edges[:step] = old.edges[:step]
    slot.gains[:step] = old.gains[:step]
    pinned = Pinned([Row(slot, slots.rows[0].constants, like=slots.rows[0])])
    if reward is not GAIN or slot.schedule is not None:
        _replay_kernel(pinned.kind, reward)(pinned.table[0], step)
    return pinned
