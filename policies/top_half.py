"""Top Half Sampling: lay the type's x_ij out by falling gain, and take the one at a uniform point of [0, λ_i / 2)."""

from typing import Any, NamedTuple

import numpy as np

from osm_gym.authoring import (
    SKIP,
    Arrival,
    Floats,
    GraphArrays,
    Guarantee,
    Indices,
    Policy,
    Potential,
    Problem,
    Program,
    State,
    Stream,
    Support,
    find_edge,
    if_free,
    inline,
    is_free,
    signed,
    span,
    uniform,
)
from osm_gym.engine.guarantee import Proof

from .regularized_greedy import potential_program


class _Listed(NamedTuple):
    edge: Indices
    share: Floats


@inline
def _in_listed_order(
    graph: GraphArrays, state: State, listed: _Listed, memory: Any, arrival: Arrival, rng: Stream
) -> int:
    """Without weights all free neighbours tie."""
    point = uniform(rng) / 2
    for slot in span(graph.start, arrival.type):
        point -= listed.share[slot] * is_free(graph, state, listed.edge[slot])
        if point < 0:
            return signed(listed.edge[slot])
    return SKIP


@inline
def _by_gain(
    graph: GraphArrays, state: State, support: Support, potential: Potential, arrival: Arrival, rng: Stream
) -> int:
    """The potential keeps each row in order of gain."""
    point, rows = uniform(rng) * graph.rate[arrival.type] / 2, potential.rows
    for slot in span(support.start, arrival.type):
        point -= rows.x[slot]
        if point < 0:
            return if_free(graph, state, find_edge(graph.start, graph.offline, arrival.type, rows.offline[slot]))
    return SKIP


class TopHalf(Policy):
    name = "top-half"
    guarantee = Guarantee(0.706, "Poisson, edge weights with free disposal", "Huang, Shu and Yan, STOC 2022")
    proofs = (Proof(0.706, arrivals="poisson", weights="disposal", capacities=True, reference="natural-lp"),)
    uses_reference = True
    uses_weights = True

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Program:
        if problem.graph.weighted:
            return potential_program(_by_gain, problem)
        listed = problem.graph.listed_edges
        return Program(_in_listed_order, _Listed(listed, problem.shares[listed]))
