"""A slot is one episode in progress. A single environment has one, and a batch has many."""

import math
from typing import Any, NamedTuple

import numpy as np

from osm_gym.arrivals.episodes import Arrivals, Episodes, empty_episodes
from osm_gym.arrivals.sampling import Law
from osm_gym.engine.problem import Problem
from osm_gym.engine.state import Arrival, State, new_state
from osm_gym.envs.rewards import Reward
from osm_gym.envs.view import NOBODY, View
from osm_gym.graphs.type_graph import GraphArrays
from osm_gym.offline.optimum import Solver
from osm_gym.support.arrays import Floats, Ints, signed
from osm_gym.support.compiled import inline
from osm_gym.support.streams import Stream, new_stream

# What the next call does with a slot: nothing, a step, a new episode that it draws, one that is already in place,
# or only its observation again.
IDLE, STEP, DRAW, REPLAY, SHOW = range(5)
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
        ("actions", np.int64),  # These two count over all episodes.
        ("illegal_actions", np.int64),
    ]
)


class Slot(NamedTuple):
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


def new_slot(
    problem: Problem,
    view: View,
    plan: Any,
    reward: Reward,
    least_room: int,
    state: State | None = None,
    memory: Any = None,
) -> Slot:
    mean = problem.arrivals.mean_length
    # A Poisson count exceeds this with a chance below 1e-30.
    room = max(least_room, int(mean + 12 * math.sqrt(mean)) + 50)
    return Slot(
        graph=problem.graph.arrays,
        state=state or new_state(problem),
        pass_over=view.pass_over,
        may_wait=problem.may_wait,
        episode=empty_episodes(1, room),
        edges=np.zeros(room, np.int64),
        gains=np.zeros(room),
        plan=plan,
        memory=view.memory(plan) if memory is None else memory,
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


def put_episode(slot: Slot, arrivals: Arrivals) -> None:
    episode, length = slot.episode, len(arrivals.types)
    episode.start[1], episode.types[:length], episode.times[:length] = length, arrivals.types, arrivals.times
