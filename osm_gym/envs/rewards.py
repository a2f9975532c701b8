"""Training rewards. Each adds a bonus to the gain, and none changes the state or the observations."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from osm_gym.engine.problem import Problem
from osm_gym.engine.state import SKIP, State, clear, elapsed, hold, new_state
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
    ledger: Callable[[Problem], Any]
    open: Callable[..., None]  # (ledger, the episode's types, the first time)
    bonus: Callable[..., float]  # (graph, state, ledger, type, edge, the next time), before the match.


def _no_ledger(problem: Problem) -> Any:
    return ()


@inline
def _open_nothing(ledger: Any, types: Indices, time: float) -> None:
    pass


@inline
def _no_bonus(graph: GraphArrays, state: State, ledger: Any, type_index: int, edge: int, later: float) -> float:
    return 0.0


def _regret_ledger(problem: Problem) -> Rest:
    return new_rest(problem.hindsight, problem.free_disposal)


@inline
def _solve_ahead(ledger: Rest, types: Indices, time: float) -> None:
    open_rest(ledger, types)


@inline
def _regret(graph: GraphArrays, state: State, ledger: Rest, type_index: int, edge: int, later: float) -> float:
    """OPT(the rest, after the action) − OPT(the rest, before it), by mending the optimal matching."""
    offline, weight, bar = -1, 0.0, 0.0
    if edge != SKIP:
        offline, weight, bar = signed(graph.offline[edge]), graph.weight[edge], state.bar[graph.offline[edge]]
    return -advance_rest(ledger, type_index, offline, weight, bar)


class _Shaping(NamedTuple):
    support: Support
    potential: Potential
    state: State  # Its own, since it reads the state both before and after a match.
    opening: Floats  # X and Y
    sums: Floats
    value: Floats  # One number: Φ at the current arrival.


def _shaping_ledger(problem: Problem) -> _Shaping:
    support, state = support_of(problem), new_state(problem)
    return _Shaping(support, new_potential(support), state, np.array(opening_sums(support)), np.zeros(2), np.zeros(1))


@inline
def _revalue(ledger: _Shaping, time: float) -> float:
    alpha, beta = alpha_beta(ledger.support.theta, elapsed(ledger.state, time))
    before, ledger.value[0] = ledger.value[0], alpha * ledger.sums[0] + beta * ledger.sums[1]
    return ledger.value[0] - before


@inline
def _open_shaping(ledger: _Shaping, types: Indices, time: float) -> None:
    reset_potential(ledger.support, ledger.potential)
    clear(ledger.state)
    copy_into(ledger.sums, ledger.opening)
    _revalue(ledger, time)


@inline
def _shape(graph: GraphArrays, state: State, ledger: _Shaping, type_index: int, edge: int, later: float) -> float:
    """Φ(the next arrival) − Φ(this one)."""
    if edge != SKIP:
        support, own, offline, weight = ledger.support, ledger.state, graph.offline[edge], graph.weight[edge]
        ledger.sums[0] -= x_loss(support, own, offline, weight)
        ledger.sums[1] -= y_loss(support, ledger.potential, own, offline, weight)
        update_potential(support, ledger.potential, own, offline, hold(own, offline, weight))
    return _revalue(ledger, later)


REWARDS = {
    "gain": Reward(_no_ledger, _open_nothing, _no_bonus),
    "regret": Reward(_regret_ledger, _solve_ahead, _regret),
    "potential": Reward(_shaping_ledger, _open_shaping, _shape),
}
