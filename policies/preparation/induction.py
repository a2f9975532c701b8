"""Backward induction on the room that each vertex has left.

V(S, t) is the most that an online policy can still expect in the state S. Type i improves on waiting by
max(0, max_j w_ij + V(S − j) − V(S)), and V grows backwards in time by these improvements, weighted by the rates.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from osm_gym.authoring import GraphArrays, kernel, span
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.support.arrays import Floats, Ints

_INTERVALS = 64


class States(NamedTuple):
    """A state is one number, whose digits are the vertices' rooms. The last has all the room."""

    stride: Ints  # What a match at each vertex takes from the number.
    radix: Ints
    size: int


def states_of(graph: TypeGraph) -> States:
    radix = graph.capacities + 1
    return States(np.cumprod(radix) // radix, radix, int(radix.prod()))


@kernel
def _improve(graph: GraphArrays, states: States, rates: Floats, values: Floats, steps: Ints, slopes: Floats) -> None:
    for state in range(len(values)):
        for offline in range(len(steps)):
            steps[offline] = states.stride[offline] * (state // states.stride[offline] % states.radix[offline] > 0)
        slope = 0.0
        for type_index in range(len(rates)):
            if rates[type_index] > 0:
                best = values[state]
                for edge in span(graph.start, type_index):
                    step = steps[graph.offline[edge]]
                    best = max(best, graph.weight[edge] * (step != 0) + values[np.uint64(state - step)])
                slope += rates[type_index] * (best - values[state])
        slopes[state] = slope


def _improvements(graph: TypeGraph, states: States, rates: Floats, values: Floats) -> Floats:
    slopes = np.empty(len(values))
    steps = np.zeros(graph.n_offline, np.int64)
    _improve(graph.arrays, states, np.array(rates), np.ascontiguousarray(values), steps, slopes)
    return slopes


def intervals_a_period(graph: TypeGraph) -> int:
    """V bends more sharply at larger capacities, and less within a shorter period."""
    sharpness = math.ceil(math.sqrt(graph.capacities.max() + 1) / 2)
    return max(8, math.ceil(_INTERVALS * sharpness / math.sqrt(graph.periods)))


def period_totals(graph: TypeGraph) -> Floats:
    """The expected arrivals of each period. An empty one gets a trace, so that its grid is defined."""
    return np.array([max(rates.sum(), 1e-100) for rates in graph.period_rates.T])


def poisson_values(graph: TypeGraph) -> Floats:
    """V by state and grid point, from t = 1 back to t = 0.

    V bends most near the end of a period, so the grid is even in the logarithm of the period's arrivals left.
    """
    from scipy.integrate import solve_ivp

    states = states_of(graph)
    intervals = intervals_a_period(graph)
    table = np.zeros((states.size, graph.periods * intervals + 1))
    for done, (rates, total) in enumerate(zip(graph.period_rates.T[::-1], period_totals(graph)[::-1], strict=True)):
        left = np.expm1(np.linspace(0, math.log1p(total), intervals + 1)) / total
        first = done * intervals
        table[:, first : first + intervals + 1] = solve_ivp(
            lambda _, values, rates=rates: _improvements(graph, states, rates, values),
            (0, left[-1]),
            table[:, first],
            t_eval=left,
            rtol=1e-8,
            atol=1e-9 * (graph.arrays.weight.max() * min(graph.rates.sum(), 1)),
        ).y
    return table


def ordered_values(graph: TypeGraph) -> Floats:
    """V by state and the number of turns left."""
    states = states_of(graph)
    table = np.zeros((states.size, graph.n_types + 1))
    for left in range(graph.n_types):
        chances = graph.rates * (np.arange(graph.n_types) == graph.n_types - 1 - left)
        table[:, left + 1] = table[:, left] + _improvements(graph, states, chances, table[:, left])
    return table


def values_by_draws_left(graph: TypeGraph, length: int, pace: Floats) -> Iterator[Floats]:
    """V with 0 to `length` independent draws left, each from the period that its share of the arrivals falls in."""
    states = states_of(graph)
    yield (values := np.zeros(states.size))
    for period in np.searchsorted(pace, np.arange(length) / length, side="right")[::-1] - 1:
        rates = graph.period_rates[:, period]
        yield (values := values + _improvements(graph, states, rates / rates.sum(), values))
