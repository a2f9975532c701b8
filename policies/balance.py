"""Balance: each arrival pours one unit of water on its lowest neighbours, free or not, and follows the water.

If no free neighbour got any, it takes the free one with the lowest level.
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
    Policy,
    Problem,
    Program,
    Proof,
    State,
    Stream,
    Urn,
    draw_edge,
    gather_free,
    inline,
    new_urn,
    signed,
    span,
)

_CUBIC = (4 - 2 * math.sqrt(3)) / 3


class _Memory(NamedTuple):
    level: Floats
    urn: Urn


@inline
def _dry_out(corrected: bool, memory: _Memory, rng: Stream) -> None:
    memory.level[:] = 0


@inline
def _water_level(graph: GraphArrays, level: Floats, type_index: int, wet: Floats) -> float:
    """Solve Σ (ȳ − y_j)^+ = 1 exactly: level the water over a set, drop the vertices above it, and repeat."""
    count, volume = 0, 1.0
    for edge in span(graph.start, type_index):
        wet[count] = level[graph.offline[edge]]
        count, volume = count + 1, volume + level[graph.offline[edge]]
    while True:
        surface, kept, volume = volume / count, 0, 1.0
        for slot in range(count):
            height = wet[np.uint64(kept)] = wet[slot]
            kept, volume = kept + (height < surface), volume + height * (height < surface)
        if kept in (0, count):
            return surface
        count = kept


@inline
def _log_correction(level: float) -> float:
    return level + level**2 / 2 + _CUBIC * level**3


@inline
def _decide(graph: GraphArrays, state: State, corrected: bool, memory: _Memory, arrival: Arrival, rng: Stream) -> int:
    level, urn = memory
    surface = _water_level(graph, level, arrival.type, urn.chance)
    count = gather_free(graph, state, arrival.type, urn)
    lowest_edge, lowest, highest_wet = SKIP, np.inf, 0.0
    for slot in range(count):
        height = level[graph.offline[urn.edge[slot]]]
        urn.chance[slot] = max(surface - height, 0.0)
        highest_wet = max(highest_wet, height * (height < surface))
        if height < lowest:
            lowest_edge, lowest = signed(urn.edge[slot]), height
    if corrected:
        for slot in range(count):
            if urn.chance[slot] > 0:  # Relative to the largest correction, since they overflow.
                height = level[graph.offline[urn.edge[slot]]]
                urn.chance[slot] *= math.exp(_log_correction(height) - _log_correction(highest_wet))
    for edge in span(graph.start, arrival.type):
        level[graph.offline[edge]] = max(level[graph.offline[edge]], surface)
    return draw_edge(urn, count, rng) if lowest < surface else lowest_edge


class BalanceSwor(Policy):
    """Take a free neighbour in proportion to the water that it just got."""

    name = "balance-swor"
    guarantee = Guarantee(0.513, "adversarial, unweighted", "Online Matching Meets Sampling Without Replacement")
    proofs = (Proof(0.513, arrivals="any", capacities=True, greedy=True),)
    uses_type_graph = False
    _corrected = False

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Program:
        memory = _Memory(np.zeros(problem.graph.n_offline), new_urn(problem.graph))
        return Program(_decide, self._corrected, memory, _dry_out)


class BalanceOcs(BalanceSwor):
    """The same, times exp(y + y²/2 + (4 − 2√3) y³/3) of the neighbour's level y before the arrival."""

    name = "balance-ocs"
    guarantee = Guarantee(0.593, "adversarial, unweighted", "Gao, He, Huang, Nie, Yuan and Zhong, FOCS 2021")
    proofs = (Proof(0.593, arrivals="any", capacities=True, greedy=True),)
    _corrected = True
