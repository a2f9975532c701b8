"""Balance: each arrival pours one unit of water on its lowest neighbours, free or not, and follows the water.

If no free neighbour got any, it takes the free one with the lowest level. The water on a vertex is spread
over all of its places.
"""

import math
from typing import NamedTuple

import numpy as np

from osm_gym.authoring import (
    SKIP,
    Arrival,
    GraphArrays,
    Guarantee,
    Policy,
    Problem,
    Program,
    Proof,
    State,
    Stream,
    inline,
    is_free,
    new_urn,
    span,
    uniform,
)
from osm_gym.engine.state import open_places
from osm_gym.support.arrays import Floats, Indices

from .preparation.sampling import edge_by_totals

_CUBIC = (4 - 2 * math.sqrt(3)) / 3
_MAX_LEVEL = 12.0  # Above this level the corrections overflow.


class _Memory(NamedTuple):
    level: Floats
    correction: Floats  # Of each level. It is 1 for Balance SWOR.
    edge: Indices  # One arrival's edges,
    height: Floats  # their levels,
    total: Floats  # and the running total of their chances.


@inline
def _start(corrected: bool, memory: _Memory, rng: Stream) -> None:
    memory.level[:] = 0
    memory.correction[:] = 1


@inline
def _capacity(graph: GraphArrays, state: State, edge: int) -> int:
    return 1 if state.unit else state.capacity[graph.offline[edge]]


@inline
def _water_fill(graph: GraphArrays, state: State, memory: _Memory, type_index: int) -> tuple[float, int]:
    """Solve Σ (ȳ − y_j)^+ = 1 exactly: level the water over a set, drop the vertices above it, and repeat.

    Returns ȳ and the number of edges that get water, which are left first in the memory.
    """
    count = width = 0
    volume = 1.0
    for edge in span(graph.start, type_index):
        height = memory.level[graph.offline[edge]]
        places = _capacity(graph, state, edge)
        memory.edge[np.uint64(count)] = edge
        memory.height[np.uint64(count)] = height
        count += 1
        volume += places * height
        width += places
    while True:
        surface = volume / width
        kept = 0
        for index in range(np.uint64(count)):
            height = memory.height[index]
            memory.edge[np.uint64(kept)] = memory.edge[index]
            memory.height[np.uint64(kept)] = height
            kept += height < surface
        if kept in (0, count):
            return surface, kept
        count = kept
        volume, width = 1.0, 0
        for index in range(np.uint64(count)):
            places = _capacity(graph, state, memory.edge[index])
            volume += places * memory.height[index]
            width += places


@inline
def _log_correction(level: float) -> float:
    return level + level**2 / 2 + _CUBIC * level**3


@inline
def _rescale_corrections(graph: GraphArrays, state: State, memory: _Memory, count: int) -> None:
    """So that the largest among the free neighbours that get water is 1."""
    highest = 0.0
    for index in range(count):
        highest = max(highest, memory.height[index] * is_free(graph, state, memory.edge[index]))
    for index in range(count):
        excess = _log_correction(memory.height[index]) - _log_correction(highest)
        memory.correction[graph.offline[memory.edge[index]]] = math.exp(min(excess, 0.0))


@inline
def _lowest_free(graph: GraphArrays, state: State, level: Floats, type_index: int) -> int:
    lowest_edge = SKIP
    lowest = np.inf
    for edge in span(graph.start, type_index):
        if is_free(graph, state, edge) and level[graph.offline[edge]] < lowest:
            lowest_edge = edge
            lowest = level[graph.offline[edge]]
    return lowest_edge


@inline
def _decide(graph: GraphArrays, state: State, corrected: bool, memory: _Memory, arrival: Arrival, rng: Stream) -> int:
    surface, count = _water_fill(graph, state, memory, arrival.type)
    if surface == np.inf:  # It has no neighbour with any places.
        return SKIP
    if corrected and surface > _MAX_LEVEL:
        _rescale_corrections(graph, state, memory, count)
    correction = math.exp(_log_correction(surface)) if corrected else 1.0
    total = 0.0
    for index in range(np.uint64(count)):
        edge = memory.edge[index]
        offline = graph.offline[edge]
        places = open_places(state, offline) * is_free(graph, state, edge)
        total += (surface - memory.height[index]) * memory.correction[offline] * places
        memory.total[index] = total
        memory.level[offline] = surface
        memory.correction[offline] = correction
    if total == 0:
        return _lowest_free(graph, state, memory.level, arrival.type)
    return edge_by_totals(memory.edge, memory.total, count, uniform(rng) * total)


class BalanceSwor(Policy):
    """Take a free neighbour in proportion to the water that it just got."""

    name = "balance-swor"
    guarantee = Guarantee(0.513, "adversarial, unweighted", "Online Matching Meets Sampling Without Replacement")
    proofs = (Proof(0.513, arrivals="any", capacities=True, greedy=True),)
    uses_type_graph = False
    _corrected = False

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Program:
        level, correction = np.zeros((2, problem.graph.n_offline))
        edge = new_urn(problem.graph).edge
        memory = _Memory(level, correction, edge, np.zeros(len(edge)), np.zeros(len(edge)))
        return Program(_decide, self._corrected, memory, _start)


class BalanceOcs(BalanceSwor):
    """The same, times exp(y + y²/2 + (4 − 2√3) y³/3) of the neighbour's level y before the arrival."""

    name = "balance-ocs"
    guarantee = Guarantee(0.593, "adversarial, unweighted", "Gao, He, Huang, Nie, Yuan and Zhong, FOCS 2021")
    proofs = (Proof(0.593, arrivals="any", capacities=True, greedy=True),)
    _corrected = True
