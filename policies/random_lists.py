"""Random lists: a flow in thirds gives each type up to three neighbours, which it tries in weighted random order.

The first free vertex of such an order is a free vertex drawn in proportion to its weight, which is what runs.
"""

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
    inline,
    is_free,
    uniform,
)
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.support.arrays import Floats, Ints, row_starts

from .preparation.flows import maximum_flow, used_edges_by_type
from .preparation.four_cycles import break_four_cycles
from .preparation.linear_programs import brubach_lp
from .preparation.rounding import round_dependently
from .unit_rates import Copies, Split, UnitRatePolicy, draw_copy, split_types

# By the sorted (load of the neighbour, flow on the edge), both in thirds. Other cases keep their flow.
_BRUBACH_WEIGHTS: dict[tuple[tuple[int, int], ...], tuple[float, ...]] = {
    ((1, 1), (3, 2)): (0.1, 0.9),
    ((2, 1), (3, 2)): (0.15, 0.85),
    ((2, 2), (3, 1)): (0.6, 0.4),
    ((1, 1), (2, 1)): (0.25, 0.75),
    ((1, 1), (2, 2)): (0.25, 0.75),
    ((2, 1), (2, 2)): (0.3, 0.7),
    ((1, 1), (3, 1), (3, 1)): (0.1, 0.45, 0.45),
    ((2, 1), (3, 1), (3, 1)): (0.2, 0.4, 0.4),
    ((1, 1), (2, 1), (3, 1)): (0.15, 0.2, 0.65),
    ((1, 1), (1, 1), (3, 1)): (0.1, 0.1, 0.8),
    ((2, 1), (2, 1), (3, 1)): (0.25, 0.25, 0.5),
}


class _Plan(NamedTuple):
    copies: Copies
    edge: np.ndarray  # Three for each copy. One that is not used has weight 0.
    weight: Floats


@inline
def _decide(graph: GraphArrays, state: State, plan: _Plan, memory: tuple, arrival: Arrival, rng: Stream) -> int:
    copy = draw_copy(plan.copies, arrival.type, rng)
    one = plan.weight[copy, 0] * is_free(graph, state, plan.edge[copy, 0])
    two = one + plan.weight[copy, 1] * is_free(graph, state, plan.edge[copy, 1])
    three = two + plan.weight[copy, 2] * is_free(graph, state, plan.edge[copy, 2])
    point = uniform(rng) * three
    return plan.edge[copy, np.uint64((point >= one) + (point >= two))] if three > 0 else SKIP


def _program(split: Split, weights: Floats) -> Program:
    edges = np.flatnonzero(weights)
    types = split.graph.edge_types[edges]
    columns = np.arange(len(edges)) - row_starts(types, split.graph.n_types)[types]
    plan = _Plan(split.copies, np.zeros((split.graph.n_types, 3), np.int32), np.zeros((split.graph.n_types, 3)))
    plan.edge[types, columns] = split.original[edges]
    plan.weight[types, columns] = weights[edges]
    return Program(_decide, plan)


class JailletLuIntegral(UnitRatePolicy):
    """The weights are a maximum flow with capacity 3 at the vertices and 2 on the edges."""

    name = "jaillet-lu-integral"
    guarantee = Guarantee(0.729, "i.i.d., whole rates, unweighted", "Jaillet and Lu, MOR 2014, section 3")
    proofs = (Proof(0.729, arrivals="i.i.d.", whole_rates=True),)

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Program:
        split = split_types(problem.graph)
        flow = maximum_flow(split.graph, vertex_capacity=3, edge_capacity=2)
        return _program(split, break_four_cycles(split.graph, flow) / 3)


def brubach_weights(graph: TypeGraph, flow: Ints) -> Floats:
    offline = graph.arrays.offline
    weights = flow / 3
    loads = np.bincount(offline, flow).astype(np.int64)
    degrees = np.bincount(offline, flow > 0)
    for row in used_edges_by_type(graph, flow):
        edges = sorted(row, key=lambda edge: (loads[offline[edge]], flow[edge]))
        case = tuple((loads[offline[edge]], flow[edge]) for edge in edges)
        if case == ((3, 1), (3, 2)):
            small = 0.2744 if degrees[offline[edges[0]]] == 2 else 0.15877
            weights[edges] = small, 1 - small
        elif case in _BRUBACH_WEIGHTS:
            weights[edges] = _BRUBACH_WEIGHTS[case]
    return weights


class Brubach(UnitRatePolicy):
    """The flow is rounded from an LP, and then shifted towards the more loaded neighbours."""

    name = "brubach"
    guarantee = Guarantee(
        0.729, "i.i.d., whole rates, unweighted", "Brubach, Sankararaman, Srinivasan and Xu, ESA 2016"
    )
    proofs = (Proof(0.729, arrivals="i.i.d.", whole_rates=True),)

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Program:
        split = split_types(problem.graph)
        flow = round_dependently(split.graph, 3 * brubach_lp(split.graph), rng)
        return _program(split, brubach_weights(split.graph, break_four_cycles(split.graph, flow)))
