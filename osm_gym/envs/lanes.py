"""The one kernel that resets, steps and observes. A lane is one episode in progress; a single environment has one."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from osm_gym.arrivals.episodes import Episodes, empty_episodes
from osm_gym.arrivals.law import Law, draw_into
from osm_gym.engine.problem import Problem
from osm_gym.engine.state import SKIP, Arrival, State, clear, gain, hold, is_free, new_state
from osm_gym.envs.rewards import Reward
from osm_gym.envs.view import NO_EDGE, NOBODY, View
from osm_gym.graphs.type_graph import GraphArrays
from osm_gym.offline.optimum import Solver, solve
from osm_gym.support.arrays import Floats, Ints, Masks, Singles, signed
from osm_gym.support.compiled import inline, specialise
from osm_gym.support.pinned import unpin
from osm_gym.support.spans import span
from osm_gym.support.streams import Stream, new_stream

# What the next call does with a lane: nothing, a step, a new episode that it draws, or one that is already in place.
IDLE, STEP, DRAW, REPLAY = range(4)
STATUS = np.dtype(
    [
        ("reward", np.float64),
        ("type", np.int64),
        ("ended", np.int64),
        ("illegal", np.int64),
        ("total", np.float64),
        ("optimum", np.float64),
        ("owed", np.float64),  # For arrivals passed over before the first step.
        ("step", np.int64),
        ("order", np.int64),
        ("key", np.int64),
        ("episode", np.int64),  # The next one of `key`.
    ]
)
_A_CHOICE = -3

# `lane_kernel` puts a view's and a reward's functions in their place.
LANE: Any = None
START: Any = None
ARRIVE: Any = None
UPDATE: Any = None
WRITE: Any = None
EDGE_FOR: Any = None
OPEN: Any = None
BONUS: Any = None


class Lane(NamedTuple):
    graph: GraphArrays
    state: State
    pass_over: bool
    may_wait: bool
    episode: Episodes
    edges: Ints  # What each arrival so far took, and what that gained.
    gains: Floats
    plan: Any
    memory: Any
    ledger: Any
    law: Law
    rng: Stream
    solver: Solver


def new_lane(problem: Problem, view: View, plan: Any, reward: Reward, least_room: int) -> Lane:
    mean = problem.arrivals.mean_length
    # A Poisson count exceeds this with a chance below 1e-30.
    room = max(least_room, int(mean + 12 * math.sqrt(mean)) + 50)
    return Lane(
        graph=problem.graph.arrays,
        state=new_state(problem),
        pass_over=view.pass_over,
        may_wait=problem.may_wait,
        episode=empty_episodes(1, room),
        edges=np.zeros(room, np.int64),
        gains=np.zeros(room),
        plan=plan,
        memory=view.memory(plan),
        ledger=reward.ledger(problem),
        law=problem.arrivals.law,
        rng=new_stream(),
        solver=problem.hindsight.solver(),
    )


@inline
def arrival_at(episode: Episodes, step: int) -> Arrival:
    if step >= episode.start[1]:
        return Arrival(NOBODY, 1.0)
    return Arrival(signed(episode.types[step]), np.float64(episode.times[step]))


@inline
def _forced_edge(graph: GraphArrays, state: State, type_index: int, may_wait: bool) -> int:
    count, last = 0, SKIP
    for edge in span(graph.start, type_index):
        if is_free(graph, state, edge):
            count, last = count + 1, edge
    return _A_CHOICE if count + may_wait > 1 else last


def _advance(table: np.ndarray, status: np.ndarray, actions: Ints, floats: Singles, masks: Masks) -> int:
    """Carry out each lane's order and write its observation. Returns the number of episodes that ended."""
    endings, skip_action = 0, masks.shape[1] - 1
    for index in range(len(status)):
        now = status[index]
        if now.order == IDLE:
            continue
        stepping, edge = now.order == STEP, _A_CHOICE
        # Each stage unpins the lane afresh, so that it loads only the arrays that it uses.
        if not stepping:
            lane = unpin(table[index], LANE)
            if now.order == DRAW and not draw_into(lane.law, now.key, now.episode, lane.rng, lane.episode):
                raise RuntimeError("An episode outgrew its room.")
            now.order, now.episode = STEP, now.episode + 1
            now.step, now.illegal, now.ended, now.total, now.owed = 0, 0, 0, 0.0, 0.0
            clear(lane.state)
            START(lane.plan, lane.memory)
            types = lane.episode.types[: lane.episode.start[1]]
            OPEN(lane.ledger, lane.solver, types, arrival_at(lane.episode, 0).time)

        lane = unpin(table[index], LANE)
        graph, state, episode = lane.graph, lane.state, lane.episode
        arrival = arrival_at(episode, now.step)
        if stepping:
            edge = SKIP
            if actions[index] != skip_action:
                edge = NO_EDGE if arrival.type == NOBODY else EDGE_FOR(graph, lane.memory, arrival.type, actions[index])
                if edge == NO_EDGE or not is_free(graph, state, edge):
                    edge, now.illegal = SKIP, now.illegal + 1

        while arrival.type != NOBODY:
            if edge != _A_CHOICE:
                following, gained = arrival_at(episode, now.step + 1), 0.0
                now.owed += BONUS(graph, state, lane.ledger, lane.solver, arrival.type, edge, following.time)
                if edge != SKIP:
                    gained, offline = gain(graph, state, edge), graph.offline[edge]
                    UPDATE(graph, state, lane.plan, lane.memory, offline, hold(state, offline, graph.weight[edge]))
                lane.edges[now.step], lane.gains[now.step] = edge, gained
                now.total, now.owed, now.step, arrival = now.total + gained, now.owed + gained, now.step + 1, following
                if arrival.type == NOBODY:
                    break
            ARRIVE(graph, state, lane.memory, arrival)
            edge = _forced_edge(graph, state, arrival.type, lane.may_wait) if lane.pass_over else _A_CHOICE
            if edge == _A_CHOICE:
                break

        now.type, now.reward = max(arrival.type, 0), 0.0
        if stepping:
            now.reward, now.owed = now.owed, 0.0
            if arrival.type == NOBODY:
                now.order, now.ended, endings = IDLE, 1, endings + 1
                now.optimum = solve(unpin(table[index], LANE).solver, episode.types[: episode.start[1]])

        lane, row, mask = unpin(table[index], LANE), floats[index], masks[index]
        row[:] = 0
        mask[:] = 0
        mask[skip_action] = 1
        WRITE(lane.graph, lane.state, lane.plan, lane.memory, arrival, row, mask)
    return endings


def lane_kernel(kind: Any, view: View, reward: Reward) -> Callable[..., int]:
    hooks = {name.upper(): function for name, function in view.hooks._asdict().items()}
    return specialise(_advance, LANE=kind, OPEN=reward.open, BONUS=reward.bonus, **hooks)
