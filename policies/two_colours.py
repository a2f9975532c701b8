"""Two suggested matchings: a type's first arrival tries its blue edge, its second the red one, and later ones skip."""

from typing import NamedTuple

import numpy as np

from osm_gym.authoring import (
    SKIP,
    Arrival,
    GraphArrays,
    Guarantee,
    Problem,
    Program,
    Proof,
    State,
    Stream,
    if_free,
    inline,
)
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.support.arrays import Ints

from .preparation.colouring import colour
from .preparation.flows import maximum_flow, rebalance
from .unit_rates import Copies, UnitRatePolicy, draw_copy, split_types


class _Plan(NamedTuple):
    copies: Copies
    advice: np.ndarray  # For each copy: blue, red, SKIP.


@inline
def _start(plan: _Plan, arrived: np.ndarray, rng: Stream) -> None:
    arrived[:] = 0


@inline
def _decide(graph: GraphArrays, state: State, plan: _Plan, arrived: np.ndarray, arrival: Arrival, rng: Stream) -> int:
    copy = draw_copy(plan.copies, arrival.type, rng)
    earlier = arrived[copy]
    arrived[copy] = min(earlier + 1, 2)
    return if_free(graph, state, plan.advice[copy, earlier])


class Feldman(UnitRatePolicy):
    """Colours a maximum flow with capacity 2 at the vertices and 1 on the edges."""

    name = "feldman"
    guarantee = Guarantee(
        0.670, "i.i.d., whole rates, unweighted", "Feldman, Mehta, Mirrokni and Muthukrishnan, FOCS 2009"
    )
    proofs = (Proof(0.670, arrivals="i.i.d.", whole_rates=True),)

    def _flow(self, graph: TypeGraph) -> Ints:
        return maximum_flow(graph, vertex_capacity=2, edge_capacity=1)

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Program:
        split = split_types(problem.graph)
        blue, red = colour(split.graph, self._flow(split.graph))
        advice = split.original_edges(np.column_stack([blue, red, np.full_like(blue, SKIP)]))
        return Program(_decide, _Plan(split.copies, advice), np.zeros(len(blue), np.uint8), _start)


class BahmaniKapralov(Feldman):
    """First spreads that flow over more vertices, on each side of the minimum cut."""

    name = "bahmani-kapralov"
    guarantee = Guarantee(0.699, "i.i.d., whole rates, unweighted", "Bahmani and Kapralov, ESA 2010")
    proofs = (Proof(0.699, arrivals="i.i.d.", whole_rates=True),)

    def _flow(self, graph: TypeGraph) -> Ints:
        return rebalance(graph, super()._flow(graph))
