"""Sampling without replacement from the reference solution, plain and with Poisson OCS's correction."""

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
    elapsed,
    gather_free,
    inline,
    is_free,
    new_urn,
    open_places,
    signed,
    span,
    support_of,
    uniform,
)

from .preparation.places import per_place
from .preparation.wheel import slot_at


class _Masses(NamedTuple):
    """Of one place."""

    edge: Floats  # x_ij
    offline: Floats  # x_j


@inline
def _draw(urn: Urn, count: int, total: float, rng: Stream) -> int:
    """The urn holds the running totals of the chances."""
    point = uniform(rng) * total
    return signed(urn.edge[slot_at(urn.chance, count, point)]) if total > 0 else SKIP


@inline
def _sample(graph: GraphArrays, state: State, x: Floats, urn: Urn, arrival: Arrival, rng: Stream) -> int:
    count, total = gather_free(graph, state, arrival.type, urn), 0.0
    for slot in range(np.uint64(count)):
        edge = urn.edge[slot]
        urn.chance[slot] = total = total + x[edge] * open_places(state, graph.offline[edge])
    return _draw(urn, count, total, rng)


@inline
def _sample_boosted(graph: GraphArrays, state: State, x: _Masses, urn: Urn, arrival: Arrival, rng: Stream) -> int:
    count, time, total = 0, elapsed(state, arrival.time), 0.0
    for edge in span(graph.start, arrival.type):
        urn.edge[np.uint64(count)] = edge
        count += is_free(graph, state, edge) & (x.edge[edge] > 0)  # Exponentials take most of the time.
    for slot in range(np.uint64(count)):
        urn.chance[slot] = math.exp(np.float32(time * x.offline[graph.offline[urn.edge[slot]]]))
    for slot in range(np.uint64(count)):
        edge = urn.edge[slot]
        urn.chance[slot] = total = total + x.edge[edge] * open_places(state, graph.offline[edge]) * urn.chance[slot]
    return _draw(urn, count, total, rng)


class StochasticSwor(Policy):
    """Take a free neighbour j with probability proportional to x_ij, times the share of its places that are free."""

    name = "stochastic-swor"
    guarantee = Guarantee(0.707, "Poisson, unweighted", "Online Matching Meets Sampling Without Replacement")
    proofs = (Proof(0.707, arrivals="poisson", capacities=True, reference="natural-lp"),)
    uses_reference = True

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Program:
        return Program(_sample, per_place(problem.graph, problem.x), new_urn(problem.graph))


class PoissonOcs(Policy):
    """Take a free neighbour j with probability proportional to x_ij · exp(t · x_j)."""

    name = "poisson-ocs"
    guarantee = Guarantee(0.716, "Poisson, vertex weights, x from the second-level LP", "Huang, Shu and Yan, STOC 2022")
    proofs = (Proof(0.716, arrivals="poisson", weights="vertex", capacities=True, reference="second-level-lp"),)
    uses_reference = True

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Program:
        masses = _Masses(per_place(problem.graph, problem.x), support_of(problem).offline_mass)
        return Program(_sample_boosted, masses, new_urn(problem.graph))
