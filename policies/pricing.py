"""What the price policies share: take the free neighbour whose gain most exceeds its price.

A policy skips only if waiting can pay and every price exceeds its gain.
"""

import copy
from typing import Any

import numpy as np

from osm_gym.authoring import (
    SKIP,
    Arrival,
    GraphArrays,
    Policy,
    Problem,
    State,
    Urn,
    gain,
    inline,
    is_free,
    new_stream,
    signed,
    span,
)

_EAGER = 1 + 1e-12  # Ties go to the larger gain, and a tie with skipping to the match.


@inline
def best_bargain(graph: GraphArrays, state: State, quotes: Urn, count: int, may_wait: bool) -> int:
    """`quotes` holds the arrival's free edges, each with its price in the place of a chance."""
    best_edge, best = SKIP, 0.0 if may_wait else -np.inf
    for slot in range(count):
        value = _EAGER * gain(graph, state, quotes.edge[slot]) - quotes.chance[slot]
        best_edge, best = signed(quotes.edge[slot]) if value > best else best_edge, max(value, best)
    return best_edge


class PricePolicy(Policy):
    """A policy whose `decide` leaves its prices in `memory.quotes` for `best_bargain`."""

    uses_weights = True

    def explain(self, problem: Problem, state: State, memory: Any, arrival: Arrival) -> list[dict[str, Any]]:
        graph, program = problem.graph.arrays, self.program(problem, seed=0)
        memory = copy.deepcopy(memory)  # Deciding may fit the prices again, and explaining must change nothing.
        program.decide(graph, state, program.plan, memory, arrival, new_stream())
        free = [edge for edge in span(graph.start, arrival.type) if is_free(graph, state, edge)]
        rows: list[dict[str, Any]] = []
        for edge, price in zip(free, memory.quotes.chance.tolist(), strict=False):
            offline, value = int(graph.offline[edge]), gain(graph, state, edge)
            terms = {"gain": value, "price": price, "score": value - price}
            rows.append({"action": offline, "offline": problem.graph.offline_labels[offline], **terms})
        return sorted(rows, key=lambda row: row["price"] - _EAGER * row["gain"])
