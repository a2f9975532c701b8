"""Sampling without replacement from the reference solution, plain and with Poisson OCS's correction."""

import math
from typing import NamedTuple

import numpy as np

from osm_gym.authoring import (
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
    elapsed,
    gather_free,
    inline,
    new_urn,
    open_places,
    support_of,
)

from .preparation.places import per_place


@inline
def _sample(graph: GraphArrays, state: State, x: Floats, urn: Urn, arrival: Arrival, rng: Stream) -> int:
    count = gather_free(graph, state, arrival.type, urn)
    for slot in range(count):
        urn.chance[slot] = x[urn.edge[slot]] * open_places(state, graph.offline[urn.edge[slot]])
    return draw_edge(urn, count, rng)


class StochasticSwor(Policy):
    """Take a free neighbour j with probability proportional to x_ij, times the share of its places that are free."""

    name = "stochastic-swor"
    guarantee = Guarantee(0.707, "Poisson, unweighted", "Online Matching Meets Sampling Without Replacement")
    proofs = (Proof(0.707, arrivals="poisson", capacities=True, reference="natural-lp"),)
    uses_reference = True

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Program:
        return Program(_sample, per_place(problem.graph, problem.x), new_urn(problem.graph))


class _Masses(NamedTuple):
    """Of one place."""

    edge: Floats  # x_ij
    offline: Floats  # x_j


@inline
def _sample_boosted(graph: GraphArrays, state: State, x: _Masses, urn: Urn, arrival: Arrival, rng: Stream) -> int:
    count, time = gather_free(graph, state, arrival.type, urn), elapsed(state, arrival.time)
    for slot in range(count):
        edge, offline = urn.edge[slot], graph.offline[urn.edge[slot]]
        urn.chance[slot] = x.edge[edge] * open_places(state, offline) * math.exp(np.float32(time * x.offline[offline]))
    return draw_edge(urn, count, rng)


class PoissonOcs(Policy):
    """Take a free neighbour j with probability proportional to x_ij · exp(t · x_j)."""

    name = "poisson-ocs"
    guarantee = Guarantee(0.716, "Poisson, vertex weights, x from the second-level LP", "Huang, Shu and Yan, STOC 2022")
    proofs = (Proof(0.716, arrivals="poisson", weights="vertex", capacities=True, reference="second-level-lp"),)
    uses_reference = True

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Program:
        masses = _Masses(per_place(problem.graph, problem.x), support_of(problem).offline_mass)
        return Program(_sample_boosted, masses, new_urn(problem.graph))
