"""The features of Fleet-v0, which describe both ends of a trip. They use mean durations, and never a trip's own.

Saved policies depend on every number in this file and in `prices/substitutes.py`.
"""

import math
from typing import NamedTuple

import numpy as np

from osm_gym.engine.hooks import Hooks
from osm_gym.engine.problem import Problem
from osm_gym.engine.shortlist import BOUND, FeatureSet, Shortlist, insert, new_shortlist
from osm_gym.engine.state import Arrival, State, edge_destinations, elapsed, is_free, slice_at
from osm_gym.engine.traits import FLEET_TRAITS
from osm_gym.graphs.type_graph import GraphArrays, TypeGraph, best_weights
from osm_gym.models.fleets.prices.substitutes import (
    Substitutes,
    destination_of,
    nearby_units,
    substitutes_of,
    suitability,
    typical,
    units_at,
)
from osm_gym.support.arrays import Floats, Ints, Singles, signed, sums_by
from osm_gym.support.compiled import inline
from osm_gym.support.errors import InputError
from osm_gym.support.spans import span
from osm_gym.support.streams import Stream

_TRIP = (
    "present",
    "may_wait",
    "time",
    "time_left",
    "day_factor",
    "gain",
    "gain_gap",
    "pressure",
    "duration",
    "returns",
)
_END = ("vertex", "idle", "coming", "nearby", "demand_soon", "supply_soon")
FLEET_FEATURES = (*_TRIP, *(f"origin_{name}" for name in _END), *(f"destination_{name}" for name in _END))
_WIDTH = len(FLEET_FEATURES)
_ORIGIN = len(_TRIP)
_DESTINATION = _ORIGIN + len(_END)
END_COLUMNS = _ORIGIN, _DESTINATION  # The features that hold (vertex + 1) / n_offline, or 0 for no vertex.
_SOON = 2  # How far ahead "soon" reaches, as a multiple of the time from one trip of a unit to its next.


class FleetPlan(NamedTuple):
    durations: Floats
    substitutes: Substitutes
    demand: Floats  # The trips expected to start from each vertex before each period, and then in all.
    supply: Floats  # The same counts for the trips that end at each vertex.
    weight: float  # The typical weight, which scales the features.
    duration: float  # The typical duration.
    units: float  # The mean number of units per vertex.
    soon: float  # How far ahead "soon" reaches, as a share of the episode.
    arrivals: float  # The expected arrivals per episode.


class FleetMemory(NamedTuple):
    shortlist: Shortlist
    seen: Ints  # One number: the arrivals so far.


def _trips_before(graph: TypeGraph, vertices: Ints) -> Floats:
    """Return the expected trips at each vertex before each period, and then in all.

    Each type's arrivals are shared among its edges, mostly to the best, and counted at the edges' `vertices`.
    """
    shares = suitability(graph)
    shares *= (vertices >= 0) / sums_by(graph.edge_types, shares, graph.n_types)[graph.edge_types]
    counted = np.maximum(vertices, 0)
    trips = [sums_by(counted, shares * rates[graph.edge_types], graph.n_offline) for rates in graph.period_rates.T]
    return np.cumsum([np.zeros(graph.n_offline), *trips], axis=0)


def _plan(problem: Problem) -> FleetPlan:
    graph = problem.graph
    if graph.durations is None:
        raise InputError(f"These features are for fleets, and nothing comes back on {graph.name}. Give it durations.")
    units = max(int(graph.capacities.sum()), 1)
    duration = max(typical(graph, np.minimum(graph.durations, 1)), 1e-9)
    arrivals = float(problem.arrivals.mean_length)
    return FleetPlan(
        durations=np.array(graph.durations),
        substitutes=substitutes_of(problem),
        demand=_trips_before(graph, graph.arrays.offline.astype(np.int64)),
        supply=_trips_before(graph, edge_destinations(graph)),
        weight=typical(graph, best_weights(graph)),
        duration=duration,
        units=units / graph.n_offline,
        soon=_SOON * max(duration, units / max(arrivals, 1)),
        arrivals=arrivals,
    )


def _shared_plan(problem: Problem) -> FleetPlan:
    return problem.derived(_plan)


def _memory(plan: FleetPlan, candidates: int) -> FleetMemory:
    return FleetMemory(new_shortlist(candidates), np.zeros(1, np.int64))


@inline
def _start(plan: FleetPlan, memory: FleetMemory, rng: Stream) -> None:
    memory.seen[0] = 0
    memory.shortlist.size[0] = 0


@inline
def _arrive(graph: GraphArrays, state: State, plan: FleetPlan, memory: FleetMemory, arrival: Arrival) -> None:
    memory.seen[0] += 1


@inline
def _before(trips: Floats, vertex: int, time: float) -> float:
    periods = len(trips) - 1
    period = slice_at(periods, min(time, 1.0))
    share = min(time, 1.0) * periods - period
    return (1 - share) * trips[period, vertex] + share * trips[period + 1, vertex]


@inline
def _share(count: float, usual: float) -> float:
    """Map a count to a number from 0 to 1, which is ½ at the usual count."""
    return max(count, 0.0) / (max(count, 0.0) + usual)


@inline
def _describe_end(state: State, plan: FleetPlan, vertex: int, time: float, out: Singles) -> None:
    idle = units_at(state, vertex, 0.0)
    later = time + plan.soon
    out[0] = (vertex + 1) / len(state.bar)
    out[1] = _share(idle, plan.units)
    out[2] = _share(units_at(state, vertex, 1.0) - idle, plan.units)
    out[3] = _share(nearby_units(state, plan.substitutes, vertex, 0.0), plan.units)
    out[4] = _share(_before(plan.demand, vertex, later) - _before(plan.demand, vertex, time), plan.units)
    out[5] = _share(_before(plan.supply, vertex, later) - _before(plan.supply, vertex, time), plan.units)


@inline
def _pressure(graph: GraphArrays, state: State, plan: FleetPlan, edge: int, in_time: bool) -> float:
    """Return back-pressure's untuned score, in which k units give a price of 1 / (k + ½) typical weights."""
    origin = signed(graph.offline[edge])
    destination = destination_of(state, edge)
    score = graph.weight[edge] / plan.weight - 1 / (units_at(state, origin, 0.0) + 0.5)
    if in_time and destination >= 0:
        score += 1 / (units_at(state, destination, 1.0) + (destination != origin) + 0.5)
    return score


@inline
def _describe(
    graph: GraphArrays, state: State, plan: FleetPlan, memory: FleetMemory, arrival: Arrival, out: Singles
) -> int:
    shortlist = memory.shortlist
    shortlist.size[0] = 0
    duration = plan.durations[arrival.type]
    back = arrival.time + duration
    threshold = -np.inf
    heaviest = 0.0
    for edge in span(graph.start, arrival.type):
        if is_free(graph, state, edge):
            heaviest = max(heaviest, graph.weight[edge])
            rank = _pressure(graph, state, plan, edge, back <= 1)
            if rank > threshold:
                threshold = insert(shortlist, edge, rank)
    gone_by = elapsed(state, arrival.time)
    prior = 1 + 0.03 * plan.arrivals
    day_factor = math.log((memory.seen[0] - 1 + prior) / (gone_by * plan.arrivals + prior))
    for position in range(shortlist.size[0]):
        edge = shortlist.edge[position]
        destination = destination_of(state, edge)
        row = out[position * _WIDTH : (position + 1) * _WIDTH]
        row[:] = 0
        row[0] = row[1] = 1
        row[2] = arrival.time
        row[3] = 1 - gone_by
        row[4] = min(max(day_factor, -BOUND), BOUND)
        row[5] = min(graph.weight[edge] / plan.weight, BOUND)
        row[6] = min((heaviest - graph.weight[edge]) / plan.weight, BOUND)
        row[7] = min(shortlist.rank[position], BOUND)
        row[8] = _share(duration, plan.duration)
        row[9] = destination >= 0 and back <= 1
        _describe_end(state, plan, signed(graph.offline[edge]), arrival.time, row[_ORIGIN:])
        if destination >= 0:
            _describe_end(state, plan, destination, back, row[_DESTINATION:])
    return shortlist.size[0]


FLEET_FEATURE_SET = FeatureSet(
    FLEET_FEATURES, _shared_plan, _shared_plan, _memory, Hooks(_start, arrive=_arrive), _describe, FLEET_TRAITS
)
