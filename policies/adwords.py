"""The policies for budgets: MSVV, and the program that `bid-price` plays there."""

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
    State,
    Stream,
    below,
    gain,
    gather_free,
    inline,
    signed,
    span,
)
from osm_gym.engine.traits import BUDGET_TRAITS
from osm_gym.models.adwords.values import fit_values, value_lost
from osm_gym.support.arrays import Floats

from .pricing import PricedEdges, largest_surplus, new_priced_edges


@inline
def _start_msvv(plan: tuple, discount: Floats, rng: Stream) -> None:
    discount[:] = 1 - math.exp(-1)


@inline
def _decide_msvv(graph: GraphArrays, state: State, plan: tuple, discount: Floats, arrival: Arrival, rng: Stream) -> int:
    best_edge, best, ties = SKIP, 0.0, 0
    for edge in span(graph.start, arrival.type):
        offline = graph.offline[edge]
        score = graph.weight[edge] * discount[offline]
        if score >= best and state.bar[offline] == 0:
            ties = 1 if score > best else ties + 1
            best = score
            if ties == 1 or below(rng, ties) == 0:
                best_edge = signed(edge)
    return best_edge


@inline
def _update_msvv(graph: GraphArrays, state: State, plan: tuple, discount: Floats, offline: int, old_bar: float) -> None:
    budgets = state.budgets
    assert budgets is not None
    discount[offline] = -math.expm1(-budgets.left[offline] / budgets.total[offline])


class Msvv(Policy):
    """MSVV takes the free neighbour of largest w_ij (1 − e^(s_j − 1)), where s_j is the share of its budget spent.

    Ties go at random. Its ratio tends to 1 − 1/e as bids become small beside budgets. That is a limit, which no given
    graph reaches, so results show no proven ratio. See Mehta, Saberi, Vazirani and Vazirani, "AdWords and Generalized
    Online Matching", JACM 2007: <https://doi.org/10.1145/1284320.1284321>.
    """

    name = "msvv"
    guarantee = Guarantee(
        None, "adversarial, budgets: 1 − 1/e as bids become small", "Mehta, Saberi, Vazirani and Vazirani, JACM 2007"
    )
    supports = BUDGET_TRAITS
    uses_type_graph = False
    uses_weights = True

    def objection(self, problem: Problem) -> str | None:
        if problem.graph.budgets is None:
            return "it is for budgets, and there are none here. Use another policy, or a graph with budgets."
        return None

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Program:
        return Program(_decide_msvv, (), np.zeros(problem.graph.n_offline), _start_msvv, _update_msvv)


class _ValuesMemory(NamedTuple):
    priced: PricedEdges


@inline
def _decide_by_values(
    graph: GraphArrays, state: State, values: Floats, memory: _ValuesMemory, arrival: Arrival, rng: Stream
) -> int:
    count = gather_free(graph, state, arrival.type, memory.priced.urn)
    for index in range(count):
        edge = memory.priced.urn.edge[index]
        amount = gain(graph, state, edge)
        memory.priced.price[index] = value_lost(values, state, graph.offline[edge], amount, arrival.time)
    return largest_surplus(graph, state, memory.priced, count, True)


def bid_price_program(problem: Problem) -> Program:
    """Return the program in which an edge's price is the fall in its advertiser's mean-field value."""
    return Program(_decide_by_values, problem.derived(fit_values), _ValuesMemory(new_priced_edges(problem.graph)))
