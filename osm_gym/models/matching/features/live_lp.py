"""What is left of the LP's plan as an episode goes on.

As in Section 3.1 of the paper, https://arxiv.org/abs/2410.06868, x_ij(t) is the plan's x_ij while the edge is free, and
then 0. With capacities it shrinks with the share of the vertex's places that are open. Observations and the networks
that read them both take it from here.
"""

from typing import NamedTuple

import numpy as np

from osm_gym.engine.hooks import Hooks
from osm_gym.engine.problem import Problem
from osm_gym.engine.remaining_rates import RemainingRates, rate_ahead, remaining_rates_of
from osm_gym.engine.state import Arrival, State, is_free, open_places, places_before
from osm_gym.graphs.type_graph import GraphArrays, TypeGraph
from osm_gym.support.arrays import Floats, sums_by
from osm_gym.support.compiled import copy_into, inline
from osm_gym.support.spans import span
from osm_gym.support.streams import Stream

_TINY = 1e-300  # The inverse of a smaller mass could overflow.


class Masses(NamedTuple):
    """The row and column sums of x(t), which are the memory of one episode."""

    offline: Floats  # x_j(t) / c_j
    type: Floats  # ρ_i(t)
    inverse: Floats  # 1 / ρ_i(t), or 0 where nothing is left.


class LivePlan(NamedTuple):
    """The plan at the start of an episode."""

    plain: bool  # Whether the problem is the paper's own: no weights, no capacities and constant rates.
    has_sums: bool  # Whether `column_sums` will be called.
    may_wait: bool
    shares: Floats
    column_share: Floats  # The shares, in the order of the graph's columns.
    column_x: Floats
    opening: Masses
    remaining: RemainingRates


class ColumnSums(NamedTuple):
    """Sums over the free edges of one vertex. docs/environments.md defines each, with `lp_` before its name."""

    value: float
    demand: float
    mass_ahead: float
    gain_ahead: float
    demand_ahead: float
    spare_ahead: float
    spare_gain_ahead: float


AHEAD_KEYS = tuple(f"lp_{name}" for name in ColumnSums._fields[2:])


def is_plain(problem: Problem) -> bool:
    graph = problem.graph
    has_single_places = graph.unit_capacities and graph.budgets is None
    return not graph.weighted and has_single_places and not remaining_rates_of(problem).varies


def _places_per_match(graph: TypeGraph) -> Floats:
    """Return how many of its vertex's places each edge takes. A bid takes one only if it is the vertex's largest."""
    if graph.budgets is None:
        return np.ones(graph.n_edges)
    return np.minimum(graph.arrays.weight / graph._largest_gains[graph.arrays.offline], 1)


def live_plan(problem: Problem, *, lp: bool = True, sums: bool = True) -> LivePlan:
    """Prepare the plan. Without `lp` it is empty, and the LP is not solved."""
    graph = problem.graph
    arrays = graph.arrays
    types = graph.edge_types
    x, shares = (problem.x, problem.shares) if lp else np.zeros((2, graph.n_edges))
    column_share = shares[graph.column_edges]
    sizes = _places_per_match(graph)
    type_mass = sums_by(types, shares, graph.n_types)
    opening = Masses(
        offline=sums_by(arrays.offline, x * sizes, graph.n_offline) / np.maximum(graph._places, 1),
        type=type_mass,
        inverse=(type_mass > _TINY) / np.maximum(type_mass, _TINY),
    )
    return LivePlan(
        plain=is_plain(problem),
        has_sums=lp and sums,
        may_wait=problem.may_wait,
        shares=shares,
        column_share=column_share,
        column_x=column_share * arrays.rate[arrays.column_type] * sizes[graph.column_edges],
        opening=opening,
        remaining=remaining_rates_of(problem),
    )


def new_masses(plan: LivePlan) -> Masses:
    return Masses._make(array.copy() for array in plan.opening)


@inline
def _live_part(state: State, offline: int) -> float:
    """Return the share of a vertex's places that a free edge could take."""
    return 1.0 if state.unit else open_places(state, offline) / max(state.capacity[offline], 1)


@inline
def live_share(graph: GraphArrays, state: State, plan: LivePlan, edge: int) -> float:
    """Return ρ_ij(t), the share of its type's arrivals that the plan now sends along this edge."""
    return plan.shares[edge] * _live_part(state, graph.offline[edge]) * is_free(graph, state, edge)


@inline
def start_masses(plan: LivePlan, masses: Masses, rng: Stream) -> None:
    copy_into(masses.offline, plan.opening.offline)
    copy_into(masses.type, plan.opening.type)
    if plan.has_sums:
        copy_into(masses.inverse, plan.opening.inverse)


@inline
def update_masses(
    graph: GraphArrays, state: State, plan: LivePlan, masses: Masses, offline: int, old_bar: float
) -> None:
    """Take a match out of the masses. `old_bar` is the weight that an edge had to exceed at the vertex before it."""
    masses.offline[offline] = 0
    part = old_part = part_per_place = 1.0
    if not state.unit:
        part = _live_part(state, offline)
        old_part = places_before(state, offline, old_bar) / state.capacity[offline]
        part_per_place = part / state.capacity[offline]
    for position in span(graph.column_start, offline):
        type_index = graph.column_type[position]
        weight = graph.column_weight[position]
        if weight > state.bar[offline]:
            masses.offline[offline] += plan.column_x[position] * part_per_place
        lost = plan.column_share[position] * (old_part * (weight > old_bar) - part * (weight > state.bar[offline]))
        if lost > 0:
            mass = masses.type[type_index] - lost
            if mass < 1e-8:  # Add it up afresh, so that rounding leaves neither a residue nor a false 0.
                mass = 0.0
                for edge in span(graph.start, type_index):
                    mass += live_share(graph, state, plan, edge)
            masses.type[type_index] = mass
            if plan.has_sums:
                masses.inverse[type_index] = (mass > _TINY) / max(mass, _TINY)


MASS_HOOKS = Hooks(start_masses, update_masses)


@inline
def plain_sums(mass: float, demand: float, time: float) -> ColumnSums:
    """Return the sums on the paper's own problem, using only what its observation shows.

    Without weights there is no reason to wait, so spare arrivals decide little there, and are left at 0.
    """
    mass = np.float64(np.float32(min(mass, 1.0)))
    demand = np.float64(np.float32(demand))
    left = 1 - time
    return ColumnSums(mass, demand, left * mass, left * mass, left * demand, 0.0, 0.0)


@inline
def _whole_demand(graph: GraphArrays, plan: LivePlan, masses: Masses, offline: int) -> float:
    """Return Σ_i x_ij / ρ_i(t) over a whole column.

    It keeps four partial sums, so that an addition need not wait for the one before.
    """
    first, stop = graph.column_start[offline], graph.column_start[offline + 1]
    x, types, inverse = plan.column_x[first:stop], graph.column_type[first:stop], masses.inverse
    quarter = np.uint64(len(x) // 4)  # Unsigned, so that no index is tested for being negative.
    a = b = c = d = 0.0
    for position in range(quarter):
        a += x[position] * inverse[types[position]]
        b += x[position + quarter] * inverse[types[position + quarter]]
        c += x[position + quarter + quarter] * inverse[types[position + quarter + quarter]]
        d += x[position + quarter + quarter + quarter] * inverse[types[position + quarter + quarter + quarter]]
    for position in range(np.uint64(len(x) // 4 * 4), np.uint64(len(x))):
        a += x[position] * inverse[types[position]]
    return (a + b) + (c + d)


@inline
def column_sums(
    graph: GraphArrays, state: State, plan: LivePlan, masses: Masses, arrival: Arrival, offline: int
) -> ColumnSums:
    """Sum the plan over the free edges of one vertex."""
    bar = state.bar[offline]
    value = demand = 0.0
    if plan.plain:
        if bar == 0:
            demand = _whole_demand(graph, plan, masses, offline)
        return plain_sums(masses.offline[offline], demand, arrival.time)
    mass_ahead = gain_ahead = demand_ahead = spare_ahead = spare_gain_ahead = 0.0
    for position in span(graph.column_start, offline):
        weight = graph.column_weight[position]
        if weight > bar:
            type_index = graph.column_type[position]
            value += plan.column_x[position] * weight
            demand += plan.column_x[position] * masses.inverse[type_index]
            ahead = rate_ahead(plan.remaining, type_index, arrival)
            planned = ahead * plan.column_share[position]
            mass_ahead += planned
            gain_ahead += planned * (weight - bar)
            demand_ahead += planned * masses.inverse[type_index]
            spare = ahead * max(1 - masses.type[type_index], 0.0)
            spare_ahead += spare
            spare_gain_ahead += spare * (weight - bar)
    part = _live_part(state, offline)
    part_per_place = part / max(state.capacity[offline], 1)
    per_place = 1 / open_places(state, offline)
    return ColumnSums(
        value * part_per_place,
        demand * part_per_place,
        mass_ahead * per_place,
        gain_ahead * per_place,
        demand_ahead * part * per_place,
        spare_ahead * per_place,
        spare_gain_ahead * per_place,
    )
