"""Training rewards. Each adds a bonus to the gain, and none changes the state or the observations."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from osm_gym.engine.hooks import Memory
from osm_gym.engine.problem import Problem
from osm_gym.engine.state import SKIP, State, apply_action, clear, elapsed, is_known, new_state
from osm_gym.engine.traits import FLEET_TRAITS, MARKET_TRAITS
from osm_gym.graphs.type_graph import GraphArrays
from osm_gym.offline.matching.incremental_optimum import Rest, advance_rest, new_rest, open_rest
from osm_gym.potential import (
    Potential,
    Support,
    alpha_beta,
    new_potential,
    opening_sums,
    reset_potential,
    support_of,
    update_potential,
    x_loss,
    y_loss,
)
from osm_gym.support.arrays import Floats, Indices, signed
from osm_gym.support.compiled import copy_into, inline


class Reward(NamedTuple):
    memory: Callable[[Problem], Memory]
    start: Callable[[Memory, Indices, float], None]  # Given the episode's types, and its first time.
    bonus: Callable[[GraphArrays, State, Memory, int, int, float], float]  # Given a type, its edge and the next time.
    supports: frozenset[str] = MARKET_TRAITS


def _no_memory(problem: Problem) -> Memory:
    return ()


@inline
def _start_nothing(memory: Memory, types: Indices, time: float) -> None:
    pass


@inline
def _no_bonus(graph: GraphArrays, state: State, memory: Memory, type_index: int, edge: int, next_time: float) -> float:
    return 0.0


def _regret_memory(problem: Problem) -> Rest:
    return new_rest(problem.hindsight, problem.free_disposal)


@inline
def _solve_ahead(memory: Rest, types: Indices, time: float) -> None:
    open_rest(memory, types)


@inline
def _regret(graph: GraphArrays, state: State, memory: Rest, type_index: int, edge: int, next_time: float) -> float:
    """OPT(the rest, after the action) − OPT(the rest, before it), by updating the optimal matching."""
    if not is_known(graph, type_index):
        return 0.0
    offline = -1 if edge == SKIP else signed(graph.offline[edge])
    weight = 0.0 if edge == SKIP else graph.weight[edge]
    bar = 0.0 if edge == SKIP else state.bar[offline]
    return -advance_rest(memory, type_index, offline, weight, bar)


class _Shaping(NamedTuple):
    support: Support
    potential: Potential
    state: State  # Its own, since it reads the state both before and after a match.
    opening: Floats  # X and Y
    sums: Floats
    value: Floats  # One number: Φ at the current arrival.


def _shaping_memory(problem: Problem) -> _Shaping:
    support = support_of(problem)
    state = new_state(problem)
    return _Shaping(support, new_potential(support), state, np.array(opening_sums(support)), np.zeros(2), np.zeros(1))


@inline
def _revalue(memory: _Shaping, time: float) -> float:
    alpha, beta = alpha_beta(memory.support.theta, elapsed(memory.state, time))
    before = memory.value[0]
    memory.value[0] = alpha * memory.sums[0] + beta * memory.sums[1]
    return memory.value[0] - before


@inline
def _start_shaping(memory: _Shaping, types: Indices, time: float) -> None:
    reset_potential(memory.support, memory.potential)
    clear(memory.state)
    copy_into(memory.sums, memory.opening)
    _revalue(memory, time)


@inline
def _shape(graph: GraphArrays, state: State, memory: _Shaping, type_index: int, edge: int, next_time: float) -> float:
    """Φ(the next arrival) − Φ(this one)."""
    if edge != SKIP:
        offline = graph.offline[edge]
        memory.sums[0] -= x_loss(memory.support, memory.state, offline, graph.weight[edge])
        memory.sums[1] -= y_loss(memory.support, memory.potential, memory.state, offline, graph.weight[edge])
        old_bar = apply_action(graph, memory.state, edge).old_bar
        update_potential(memory.support, memory.potential, memory.state, offline, old_bar)
    return _revalue(memory, next_time)


REWARDS = {
    "gain": Reward(_no_memory, _start_nothing, _no_bonus, FLEET_TRAITS),
    "regret": Reward(_regret_memory, _solve_ahead, _regret),
    "potential": Reward(_shaping_memory, _start_shaping, _shape),
}
