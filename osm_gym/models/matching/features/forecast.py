"""A running forecast of the demand for each offline vertex, from the types still to come.

Each type spreads its remaining rate over its free neighbours, in proportion to their availability, and a vertex
in demand d has availability 1 / (1 + d). A few sweeps per episode keep the two near their fixed point, which
lets crowding show several edges away. On weighted graphs a type also leans towards its larger gains. A vertex with
room for several counts as that many vertices.
"""

from typing import NamedTuple

import numpy as np

from osm_gym.engine.problem import Problem
from osm_gym.engine.remaining_rates import RemainingRates, rate_ahead, remaining_rates_of
from osm_gym.engine.state import Arrival, State, bar_after, elapsed, new_state, open_places, places_before
from osm_gym.graphs.type_graph import GraphArrays, best_weights
from osm_gym.support.arrays import Floats, Ints
from osm_gym.support.compiled import copy_into, inline, kernel
from osm_gym.support.spans import span

_SWEEPS_PER_EPISODE = 8
_INITIAL_SWEEPS = 60
_MIN_AVAILABILITY = 1e-7
# A gain below about a fifth of the type's heaviest weight draws little of its rate.
_SKIP_WEIGHT = 0.2**4


class Forecast(NamedTuple):
    weighted: bool
    heaviest: Floats  # Each type's largest weight.
    availability: Floats
    supply: Floats  # For each type, Σ choice_weight × availability over its edges.
    free_degree: Floats  # For each type, the number of places that it could take.
    sweeps: Ints  # One number: the sweeps that were due so far.
    rate: Floats  # Each type's arrivals ahead are this times `horizon(...)`.
    turn: Ints  # One number: under ordered arrivals, the first type whose turn is still ahead.
    remaining: RemainingRates


class Demand(NamedTuple):
    """The demand for one offline vertex. Each rate times `horizon(...)` is a number of expected arrivals."""

    forecast: float
    even: float  # The demand if every type spread evenly over its free neighbours.
    sole: float  # The rate of the types that have no other free neighbour.
    reach: float  # The rate of all the types that could gain there.
    captive: float  # The forecast, each type weighted by the part of it that would come here.
    heavier: float  # The part of the forecast whose edge is heavier than the candidate edge.
    excess: float  # The forecast, each type weighted by how much heavier its edge is.
    even_excess: float  # As `excess`, for the even demand.
    loss: float  # The forecast, each type weighted by the gain that the candidate match would take from it.


@inline
def _choice_weight(forecast: Forecast, type_index: int, gain: float) -> float:
    """Return how strongly the type prefers an edge of this gain. On an unweighted graph, the edge must be free."""
    return (max(gain, 0.0) / forecast.heaviest[type_index]) ** 4 if forecast.weighted else 1.0


@inline
def _type_demand(graph: GraphArrays, forecast: Forecast, index: int, bar: float, availability: float) -> float:
    """Return one type's demand for one vertex. The vertex counts half in the supply, since it may be taken next."""
    type_index = graph.column_type[index]
    choice_weight = _choice_weight(forecast, type_index, graph.column_weight[index] - bar)
    own = choice_weight * availability
    skip_weight = _SKIP_WEIGHT if forecast.weighted else 0.0
    return (
        forecast.rate[type_index]
        * choice_weight
        / (max(forecast.supply[type_index] - own, 0.0) + own / 2 + skip_weight)
    )


@inline
def _sweep(graph: GraphArrays, state: State, forecast: Forecast, time_left: float) -> None:
    for offline in range(len(state.bar)):
        bar = state.bar[offline]
        old = forecast.availability[offline]
        if bar > 0 and not (forecast.weighted and state.free_disposal):
            continue
        demand = 0.0
        for index in span(graph.column_start, offline):
            demand += _type_demand(graph, forecast, index, bar, old)
        new = forecast.availability[offline] = max(1 / (1 + time_left * demand), _MIN_AVAILABILITY)
        for index in span(graph.column_start, offline):
            type_index = graph.column_type[index]
            choice_weight = _choice_weight(forecast, type_index, graph.column_weight[index] - bar)
            forecast.supply[type_index] += (new - old) * choice_weight * open_places(state, offline)


@kernel
def _converge(graph: GraphArrays, state: State, forecast: Forecast) -> None:
    for type_index in range(len(graph.rate)):
        for edge in span(graph.start, type_index):
            places = state.capacity[graph.offline[edge]]
            forecast.supply[type_index] += _choice_weight(forecast, type_index, graph.weight[edge]) * places
            forecast.free_degree[type_index] += places
    for _ in range(_INITIAL_SWEEPS):
        _sweep(graph, state, forecast, 1.0)


def initial_forecast(problem: Problem) -> Forecast:
    graph = problem.graph
    heaviest = best_weights(graph)
    forecast = Forecast(
        weighted=graph.weighted,
        heaviest=heaviest,
        availability=np.ones(graph.n_offline),
        supply=np.zeros(graph.n_types),
        free_degree=np.zeros(graph.n_types),
        sweeps=np.zeros(1, np.int64),
        rate=np.array(graph.rates),
        turn=np.zeros(1, np.int64),
        remaining=remaining_rates_of(problem),
    )
    _converge(graph.arrays, new_state(problem), forecast)
    return forecast


def new_forecast(initial: Forecast) -> Forecast:
    changing = ["availability", "supply", "free_degree", "sweeps"]
    # With constant rates a batch's slots share these two, so that more slots fit in the processor's cache.
    if initial.remaining.varies:
        changing += ["rate", "turn"]
    return initial._replace(**{name: getattr(initial, name).copy() for name in changing})


@inline
def reset_forecast(initial: Forecast, forecast: Forecast) -> None:
    copy_into(forecast.availability, initial.availability)
    copy_into(forecast.supply, initial.supply)
    copy_into(forecast.free_degree, initial.free_degree)
    forecast.sweeps[0] = 0
    if forecast.remaining.varies:
        copy_into(forecast.rate, initial.rate)
        forecast.turn[0] = 0


@inline
def horizon(state: State, forecast: Forecast, arrival: Arrival) -> float:
    """Return the factor that turns the forecast's rates into expected arrivals."""
    return 1.0 if forecast.remaining.ordered else 1 - elapsed(state, arrival.time)


@inline
def advance_forecast(graph: GraphArrays, state: State, forecast: Forecast, arrival: Arrival) -> None:
    """Move the forecast on to this arrival, and sweep if a sweep is due. Call this at every arrival."""
    remaining = forecast.remaining
    left = horizon(state, forecast, arrival)
    if remaining.ordered:
        forecast.rate[forecast.turn[0] : arrival.type + 1] = 0
        forecast.turn[0] = arrival.type + 1
    due = int(elapsed(state, arrival.time) * _SWEEPS_PER_EPISODE)
    if due > forecast.sweeps[0]:
        forecast.sweeps[0] = due
        if remaining.varies and left > 0:
            for type_index in range(len(forecast.rate)):
                forecast.rate[type_index] = rate_ahead(remaining, type_index, arrival) / left
        _sweep(graph, state, forecast, left)


@inline
def update_forecast(graph: GraphArrays, state: State, forecast: Forecast, offline: int, old_bar: float) -> None:
    """Take a match out of the types' supply. Call this after every match.

    `old_bar` is the weight that an edge had to exceed at the vertex before the match.
    """
    bar = state.bar[offline]
    availability = forecast.availability[offline]
    if state.unit and not forecast.weighted:  # The paper's problem: every edge of the vertex has just closed.
        for index in span(graph.column_start, offline):
            forecast.supply[graph.column_type[index]] -= availability
            forecast.free_degree[graph.column_type[index]] -= 1
        return
    before = places_before(state, offline, old_bar)
    places = open_places(state, offline)
    for index in span(graph.column_start, offline):
        type_index = graph.column_type[index]
        weight = graph.column_weight[index]
        left = places * (_choice_weight(forecast, type_index, weight - bar) if weight > bar else 0.0)
        forecast.supply[type_index] -= availability * (
            before * _choice_weight(forecast, type_index, weight - old_bar) - left
        )
        forecast.free_degree[type_index] -= before * (weight > old_bar) - places * (weight > bar)


@inline
def demand_for(graph: GraphArrays, state: State, forecast: Forecast, offline: int, weight: float) -> Demand:
    """Return the demand for a free vertex that an edge of this weight is about to take."""
    bar = state.bar[offline]
    new_bar = bar_after(state, weight)
    availability = forecast.availability[offline]
    total = even = sole = reach = captive = heavier = excess = even_excess = loss = 0.0
    for index in span(graph.column_start, offline):
        type_index = graph.column_type[index]
        other_weight = graph.column_weight[index]
        if other_weight > bar and forecast.rate[type_index] > 0:
            rate = forecast.rate[type_index]
            free_degree = forecast.free_degree[type_index]
            demand = _type_demand(graph, forecast, index, bar, availability)
            total += demand
            even += rate / free_degree
            reach += rate
            sole += rate * (free_degree == 1)
            captive += demand * demand * availability / rate
            loss += demand * (min(other_weight, new_bar) - bar)
            if other_weight > weight:
                heavier += demand
                excess += demand * (other_weight - weight)
                even_excess += rate / free_degree * (other_weight - weight)
    return Demand(total, even, sole, reach, captive, heavier, excess, even_excess, loss)
