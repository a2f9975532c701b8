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
    Floats,
    GraphArrays,
    Guarantee,
    Indices,
    Policy,
    Problem,
    Program,
    Proof,
    State,
    Stream,
    inline,
    is_free,
    new_urn,
    open_places,
    signed,
    span,
    uniform,
)

from .preparation.wheel import slot_at

_CUBIC = (4 - 2 * math.sqrt(3)) / 3
_HIGH_WATER = 12.0  # Above this level the corrections overflow.


class _Memory(NamedTuple):
    level: Floats
    correction: Floats  # Of each level. It is 1 for Balance SWOR.
    edge: Indices  # Room for one arrival's edges,
    height: Floats  # their levels,
    total: Floats  # and the running total of their chances.


@inline
def _dry_out(corrected: bool, memory: _Memory, rng: Stream) -> None:
    memory.level[:] = 0
    memory.correction[:] = 1


@inline
def _places(graph: GraphArrays, state: State, edge: int) -> int:
    return 1 if state.unit else state.capacity[graph.offline[edge]]


@inline
def _pour(graph: GraphArrays, state: State, memory: _Memory, type_index: int) -> tuple[float, int]:
    """Solve Σ (ȳ − y_j)^+ = 1 exactly: level the water over a set, drop the vertices above it, and repeat.

    Returns ȳ and the number of edges that get wet, which are left first in the memory.
    """
    count, volume, width = 0, 1.0, 0
    for edge in span(graph.start, type_index):
        height, places = memory.level[graph.offline[edge]], _places(graph, state, edge)
        memory.edge[np.uint64(count)], memory.height[np.uint64(count)] = edge, height
        count, volume, width = count + 1, volume + places * height, width + places
    while True:
        surface, kept = volume / width, 0
        for slot in range(np.uint64(count)):
            height = memory.height[slot]
            memory.edge[np.uint64(kept)], memory.height[np.uint64(kept)] = memory.edge[slot], height
            kept += height < surface
        if kept in (0, count):
            return surface, kept
        count, volume, width = kept, 1.0, 0
        for slot in range(np.uint64(count)):
            places = _places(graph, state, memory.edge[slot])
            volume, width = volume + places * memory.height[slot], width + places


@inline
def _log_correction(level: float) -> float:
    return level + level**2 / 2 + _CUBIC * level**3


@inline
def _rescale_corrections(graph: GraphArrays, state: State, memory: _Memory, count: int) -> None:
    """So that the largest among the free wet neighbours is 1."""
    highest = 0.0
    for slot in range(count):
        highest = max(highest, memory.height[slot] * is_free(graph, state, memory.edge[slot]))
    for slot in range(count):
        excess = _log_correction(memory.height[slot]) - _log_correction(highest)
        memory.correction[graph.offline[memory.edge[slot]]] = math.exp(min(excess, 0.0))


@inline
def _lowest_free(graph: GraphArrays, state: State, level: Floats, type_index: int) -> int:
    lowest_edge, lowest = SKIP, np.inf
    for edge in span(graph.start, type_index):
        if is_free(graph, state, edge) and level[graph.offline[edge]] < lowest:
            lowest_edge, lowest = edge, level[graph.offline[edge]]
    return lowest_edge


@inline
def _decide(graph: GraphArrays, state: State, corrected: bool, memory: _Memory, arrival: Arrival, rng: Stream) -> int:
    surface, count = _pour(graph, state, memory, arrival.type)
    if surface == np.inf:  # It has no neighbour with any places.
        return SKIP
    if corrected and surface > _HIGH_WATER:
        _rescale_corrections(graph, state, memory, count)
    total, correction = 0.0, math.exp(_log_correction(surface)) if corrected else 1.0
    for slot in range(np.uint64(count)):
        edge, offline = memory.edge[slot], graph.offline[memory.edge[slot]]
        places = open_places(state, offline) * is_free(graph, state, edge)
        total += (surface - memory.height[slot]) * memory.correction[offline] * places
        memory.total[slot], memory.level[offline], memory.correction[offline] = total, surface, correction
    if total == 0:
        return _lowest_free(graph, state, memory.level, arrival.type)
    return signed(memory.edge[slot_at(memory.total, count, uniform(rng) * total)])


class BalanceSwor(Policy):
    """Take a free neighbour in proportion to the water that it just got."""

    name = "balance-swor"
    guarantee = Guarantee(0.513, "adversarial, unweighted", "Online Matching Meets Sampling Without Replacement")
    proofs = (Proof(0.513, arrivals="any", capacities=True, greedy=True),)
    uses_type_graph = False
    _corrected = False

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Program:
        (level, correction), (edge, height) = np.zeros((2, problem.graph.n_offline)), new_urn(problem.graph)
        memory = _Memory(level, correction, edge, height, height.copy())
        return Program(_decide, self._corrected, memory, _dry_out)


class BalanceOcs(BalanceSwor):
    """The same, times exp(y + y²/2 + (4 − 2√3) y³/3) of the neighbour's level y before the arrival."""

    name = "balance-ocs"
    guarantee = Guarantee(0.593, "adversarial, unweighted", "Gao, He, Huang, Nie, Yuan and Zhong, FOCS 2021")
    proofs = (Proof(0.593, arrivals="any", capacities=True, greedy=True),)
    _corrected = True
