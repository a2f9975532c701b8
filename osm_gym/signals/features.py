"""The shortlist of an arrival's free neighbours, and the features of each.

The candidates environment and the learned policy both read them from here. Saved policies depend on every
number in this file and in `forecast.py`: a change needs a new environment version and a new scorer format.
"""

import math
from typing import NamedTuple

import numpy as np

from osm_gym.engine.problem import Problem
from osm_gym.engine.state import Arrival, State, gain
from osm_gym.graphs.type_graph import GraphArrays
from osm_gym.signals.forecast import (
    Forecast,
    advance_forecast,
    demand_for,
    opening_forecast,
    reset_forecast,
    update_forecast,
)
from osm_gym.signals.potential import (
    Potential,
    Support,
    alpha_beta,
    new_potential,
    reset_potential,
    support_of,
    update_potential,
    x_loss,
    y_loss,
)
from osm_gym.support.arrays import Floats, Ints, Singles
from osm_gym.support.compiled import inline
from osm_gym.support.spans import span

FEATURES = (
    "present",
    "may_wait",
    "time_left",
    "choices",
    "gain",
    "displaced",
    "lp_share",
    "lp_loss",
    "type_loss",
    "regularized_gain",
    "forecast_demand",
    "even_demand",
    "sole_demand",
    "reach",
    "captive_demand",
    "forecast_loss",
    "heavier_demand",
    "forecast_excess",
    "even_excess",
    "lp_excess",
)
N_FEATURES = len(FEATURES)
PRESENT, MAY_WAIT = FEATURES.index("present"), FEATURES.index("may_wait")
BOUND = 10.0
_FEW = 0.01  # Arrivals. It keeps the logarithms finite.
CANDIDATES, MOST_CANDIDATES = 8, 1024


class FeaturePlan(NamedTuple):
    support: Support
    opening: Forecast
    shares: Floats
    may_wait: bool  # Whether skipping a free neighbour can ever pay.


class Shortlist(NamedTuple):
    edge: Ints
    rank: Floats
    size: Ints  # One number.


class FeatureMemory(NamedTuple):
    potential: Potential
    forecast: Forecast
    shortlist: Shortlist


def feature_plan(problem: Problem) -> FeaturePlan:
    return FeaturePlan(support_of(problem), opening_forecast(problem), problem.shares, problem.may_wait)


def feature_memory(plan: FeaturePlan, candidates: int) -> FeatureMemory:
    changing = {
        name: getattr(plan.opening, name).copy() for name in ("availability", "supply", "free_degree", "sweeps")
    }
    shortlist = Shortlist(np.zeros(candidates, np.int64), np.zeros(candidates), np.zeros(1, np.int64))
    return FeatureMemory(new_potential(plan.support), plan.opening._replace(**changing), shortlist)


@inline
def start_features(plan: FeaturePlan, memory: FeatureMemory) -> None:
    reset_potential(plan.support, memory.potential)
    reset_forecast(plan.opening, memory.forecast)


@inline
def update_features(
    graph: GraphArrays, state: State, plan: FeaturePlan, memory: FeatureMemory, offline: int, old_bar: float
) -> None:
    update_potential(plan.support, memory.potential, state, offline, old_bar)
    update_forecast(graph, state, memory.forecast, offline, old_bar)


@inline
def note_arrival(graph: GraphArrays, state: State, memory: FeatureMemory, arrival: Arrival) -> None:
    """Call this once for every arrival, also for one that is not described."""
    advance_forecast(graph, state, memory.forecast, arrival.time)


@inline
def _insert(shortlist: Shortlist, size: int, edge: int, rank: float) -> None:
    slot = size - 1
    while slot and shortlist.rank[slot - 1] < rank:
        shortlist.edge[slot], shortlist.rank[slot] = shortlist.edge[slot - 1], shortlist.rank[slot - 1]
        slot -= 1
    shortlist.edge[slot], shortlist.rank[slot] = edge, rank


@inline
def _draw_up_shortlist(
    graph: GraphArrays,
    state: State,
    plan: FeaturePlan,
    memory: FeatureMemory,
    arrival: Arrival,
    alpha: float,
    beta: float,
) -> tuple[int, float]:
    """The most available neighbours or, with weights, Regularized Greedy's best.

    Returns the number of free neighbours and their largest gain.
    """
    support, shortlist = plan.support, memory.shortlist
    room, choices, largest = len(shortlist.edge), 0, 0.0
    for edge in span(graph.start, arrival.type):
        value, offline, weight = gain(graph, state, edge), graph.offline[edge], graph.weight[edge]
        if value == 0:
            continue
        to_beat = shortlist.rank[room - 1] if choices >= room else -np.inf
        choices, largest = choices + 1, max(largest, value)
        rank = value if support.weighted else memory.forecast.availability[offline]
        if support.weighted and rank > to_beat:
            rank -= alpha * x_loss(support, state, offline, weight)
            if rank > to_beat:
                rank -= beta * y_loss(support, memory.potential, state, offline, weight)
        if rank > to_beat:
            _insert(shortlist, min(choices, room), edge, rank)
    shortlist.size[0] = min(choices, room)
    return choices, largest


@inline
def _lp_excess(support: Support, offline: int, weight: float) -> float:
    excess = 0.0
    if support.weighted:
        for slot in span(support.column_start, offline):
            excess += support.column_x[slot] * max(support.column_weight[slot] - weight, 0.0)
    return excess


@inline
def _log_scale(expected_arrivals: float) -> float:
    return math.log(np.float32(expected_arrivals + _FEW)) / 2


@inline
def describe(
    graph: GraphArrays, state: State, plan: FeaturePlan, memory: FeatureMemory, arrival: Arrival, out: Singles
) -> int:
    """Write the features of each shortlisted neighbour to `out`, end to end, and return how many there are."""
    support, shortlist, left = plan.support, memory.shortlist, 1 - arrival.time
    alpha, beta = alpha_beta(support.theta, arrival.time)
    choices, largest = _draw_up_shortlist(graph, state, plan, memory, arrival, alpha, beta)
    for slot in range(shortlist.size[0]):
        edge = shortlist.edge[slot]
        value, offline, weight = gain(graph, state, edge), graph.offline[edge], graph.weight[edge]
        lp_loss = x_loss(support, state, offline, weight)
        if support.weighted and beta > 1e-3:  # The shortlist has paid for this integral already.
            type_loss = max(value - alpha * lp_loss - shortlist.rank[slot], 0.0) / beta
        else:
            type_loss = y_loss(support, memory.potential, state, offline, weight)
        demand = demand_for(graph, state, memory.forecast, offline, weight)
        values = (
            1.0,
            1.0 if plan.may_wait else 0.0,
            left,
            math.log(np.float32(choices)) / 2.0,
            value / largest,
            state.held[offline] / weight,
            plan.shares[edge],
            lp_loss / largest,
            type_loss / largest,
            (value - alpha * lp_loss - beta * type_loss) / largest,
            _log_scale(left * demand.forecast),
            _log_scale(left * demand.even),
            _log_scale(left * demand.sole),
            _log_scale(left * demand.reach),
            _log_scale(left * demand.captive),
            left * demand.at_stake / (1 + left * demand.forecast) / largest,
            math.sqrt(left * demand.heavier),
            math.sqrt(left * demand.excess / largest),
            math.sqrt(left * demand.even_excess / largest),
            math.sqrt(left * _lp_excess(support, offline, weight) / largest),
        )
        row = out[slot * N_FEATURES : (slot + 1) * N_FEATURES]
        for index in range(N_FEATURES):
            row[index] = min(max(values[index], -BOUND), BOUND)
    return shortlist.size[0]
