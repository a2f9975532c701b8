"""The policies that sample without replacement from the reference solution x."""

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
    Proof,
    State,
    Stream,
    Urn,
    elapsed,
    gather_free,
    inline,
    is_free,
    new_urn,
    signed,
    span,
    uniform,
)
from osm_gym.engine.state import open_places, slice_at
from osm_gym.engine.traits import BUDGET_TRAITS, FLEET_TRAITS
from osm_gym.models.matching.potential.support import support_of
from osm_gym.support.arrays import Floats

from .preparation.sampling import edge_by_totals, per_place, position_by_totals


class _Plan(NamedTuple):
    x: Floats  # The reference solution, divided by each vertex's capacity.
    weighted: bool


class _Masses(NamedTuple):
    """The reference solution, divided by each vertex's capacity."""

    edge: Floats  # x_ij
    offline: Floats  # x_j


class _Memory(NamedTuple):
    urn: Urn
    totals: Floats  # The running totals of the free edges' chances.


def _new_memory(problem: Problem) -> _Memory:
    urn = new_urn(problem.graph)
    return _Memory(urn, np.zeros_like(urn.chance))


@inline
def _draw(memory: _Memory, count: int, total: float, rng: Stream) -> int:
    point = uniform(rng) * total
    return edge_by_totals(memory.urn.edge, memory.totals, count, point) if total > 0 else SKIP


@inline
def _sample(graph: GraphArrays, state: State, plan: _Plan, totals: Floats, arrival: Arrival, rng: Stream) -> int:
    """Draw among all the arrival's edges, with no chance for those that are not free. That needs no branch."""
    count = np.uint64(0)
    total = 0.0
    for edge in span(graph.start, arrival.type):
        offline = graph.offline[edge]
        # Without weights, a test of the vertex alone spares the processor's cache an array.
        free = is_free(graph, state, edge) if plan.weighted else state.bar[offline] == 0
        total += plan.x[edge] * (open_places(state, offline) * free)
        totals[count] = total
        count += np.uint64(1)
    point = uniform(rng) * total
    edge = signed(graph.start[arrival.type]) + position_by_totals(totals, signed(count), point)
    return edge if point < total else SKIP


@inline
def _sample_slice(graph: GraphArrays, state: State, x: Floats, memory: _Memory, arrival: Arrival, rng: Stream) -> int:
    """Draw a fleet's edge by the row of `x` for the current slice of time, however many units each vertex has."""
    count = gather_free(graph, state, arrival.type, memory.urn)
    present = slice_at(len(x), arrival.time)
    total = 0.0
    for index in range(np.uint64(count)):
        total += x[present, memory.urn.edge[index]]
        memory.totals[index] = total
    return _draw(memory, count, total, rng)


@inline
def _sample_ocs(graph: GraphArrays, state: State, x: _Masses, memory: _Memory, arrival: Arrival, rng: Stream) -> int:
    urn = memory.urn
    count = 0
    for edge in span(graph.start, arrival.type):
        urn.edge[np.uint64(count)] = edge
        count += is_free(graph, state, edge) & (x.edge[edge] > 0)  # An edge with x = 0 is spared a slow exponential.
    time = elapsed(state, arrival.time)
    for index in range(np.uint64(count)):
        urn.chance[index] = math.exp(np.float32(time * x.offline[graph.offline[urn.edge[index]]]))
    total = 0.0
    for index in range(np.uint64(count)):
        edge = urn.edge[index]
        total += x.edge[edge] * open_places(state, graph.offline[edge]) * urn.chance[index]
        memory.totals[index] = total
    return _draw(memory, count, total, rng)


class StochasticSwor(Policy):
    """Stochastic SWOR draws a free neighbour j with probability proportional to x_ij.

    SWOR stands for sampling without replacement. With capacities, x_ij is multiplied by the share of j's places that
    are free. On a fleet, x is the current slice of the time-expanded LP.

    See Section 3 of Huang, Lee, Lu and Shu, "Online Matching Meets Sampling Without Replacement":
    <https://arxiv.org/abs/2410.06868>. Section 3.2 proves its ratio.
    """

    name = "stochastic-swor"
    guarantee = Guarantee(0.707, "Poisson, unweighted", "Online Matching Meets Sampling Without Replacement")
    proofs = (Proof(0.707, arrivals="poisson", capacities=True, reference="natural-lp"),)
    supports = FLEET_TRAITS | BUDGET_TRAITS
    uses_reference = True

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Program:
        if problem.graph.is_fleet:
            return Program(_sample_slice, problem.fleet_lp.x, _new_memory(problem))
        graph = problem.graph
        return Program(_sample, _Plan(per_place(graph, problem.x), graph.weighted), np.zeros(graph.degrees.max()))


class PoissonOcs(Policy):
    """Poisson OCS draws a free neighbour j with probability proportional to x_ij · exp(t · x_j).

    OCS stands for online correlated selection. See Section 4 of Huang, Shu and Yan, "The Power of Multiple Choices in
    Online Stochastic Matching", STOC 2022: <https://arxiv.org/abs/2203.02883>.
    """

    name = "poisson-ocs"
    guarantee = Guarantee(0.716, "Poisson, vertex weights, x from the second-level LP", "Huang, Shu and Yan, STOC 2022")
    proofs = (Proof(0.716, arrivals="poisson", weights="vertex", capacities=True, reference="second-level-lp"),)
    uses_reference = True

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Program:
        masses = _Masses(per_place(problem.graph, problem.x), support_of(problem).offline_mass)
        return Program(_sample_ocs, masses, _new_memory(problem))
