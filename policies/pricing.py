"""The rule that the price policies share: take the free neighbour whose gain most exceeds its price.

A policy skips only if waiting can pay and every price exceeds its gain.
"""

import copy
import functools
import itertools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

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
    new_urn,
    signed,
    span,
)
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.support.arrays import Floats
from osm_gym.support.streams import new_stream

_GAIN_BIAS = 1 + 1e-12  # Ties go to the larger gain, and a tie with skipping to the match.


class PricedEdges(NamedTuple):
    """One arrival's free edges, and the price of each."""

    urn: Urn
    price: Floats


def new_priced_edges(graph: TypeGraph) -> PricedEdges:
    urn = new_urn(graph)
    return PricedEdges(urn, np.zeros(len(urn.edge)))


@inline
def largest_surplus(graph: GraphArrays, state: State, priced: PricedEdges, count: int, may_wait: bool) -> int:
    best_edge = SKIP
    best = 0.0 if may_wait else -np.inf
    for index in range(count):
        value = _GAIN_BIAS * gain(graph, state, priced.urn.edge[index]) - priced.price[index]
        best_edge = signed(priced.urn.edge[index]) if value > best else best_edge
        best = max(value, best)
    return best_edge


def explain_by_costs(
    problem: Problem, state: State, arrival: Arrival, costs: Callable[[int, int], dict[str, float]]
) -> list[dict[str, Any]]:
    """Return a row for each free neighbour, best first. Its score is its gain minus all of `costs(edge, offline)`."""
    graph = problem.graph.arrays
    rows: list[dict[str, Any]] = []
    for edge in span(graph.start, arrival.type):
        if value := float(gain(graph, state, edge)):
            offline = int(graph.offline[edge])
            terms = costs(edge, offline)
            score = functools.reduce(operator.sub, terms.values(), value)
            label = problem.graph.offline_labels[offline]
            rows.append({"action": offline, "offline": label, "gain": value, **terms, "score": score})
    return sorted(rows, key=lambda row: -row["score"])


class PricePolicy(Policy):
    """The base of the policies whose `decide` writes prices to `memory.priced`, and calls `largest_surplus`."""

    uses_weights = True

    def explain(self, problem: Problem, state: State, memory: Any, arrival: Arrival) -> list[dict[str, Any]]:
        program = self.program(problem, seed=0)
        memory = copy.deepcopy(memory)  # Deciding may fit the prices again, and explaining must change nothing.
        program.decide(problem.graph.arrays, state, program.plan, memory, arrival, new_stream())
        # A policy that has handed over to greedy has no memory, and so no prices.
        prices = iter(memory.priced.price.tolist()) if memory else itertools.repeat(0.0)
        rows = explain_by_costs(problem, state, arrival, lambda edge, offline: {"price": next(prices)})
        return sorted(rows, key=lambda row: row["price"] - _GAIN_BIAS * row["gain"])
