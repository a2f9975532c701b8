"""The features of Candidates-v1: those of the paper's problem, and then room, pace and prices.

Saved policies depend on every number in this file and in the prices that it reads.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from osm_gym.engine.hooks import Hooks
from osm_gym.engine.problem import Problem
from osm_gym.engine.remaining_rates import rate_ahead
from osm_gym.engine.shortlist import BOUND, FeatureSet, Shortlist, insert
from osm_gym.engine.state import Arrival, State, gain, open_places, room
from osm_gym.graphs.type_graph import GraphArrays
from osm_gym.models.matching.features import paper
from osm_gym.models.matching.features.paper import FEATURES, N_FEATURES, Choice, describe_edge, log_scale, moment_of
from osm_gym.models.matching.potential.support import lean_support_of
from osm_gym.models.matching.potential.terms import y_loss
from osm_gym.models.matching.prices import fluid, mean_field
from osm_gym.models.matching.prices.rate_posterior import (
    RatePosterior,
    count_arrival,
    estimate_factors,
    new_posterior,
    reset_posterior,
)
from osm_gym.support.arrays import Floats, Singles
from osm_gym.support.compiled import copy_into, inline, kernel
from osm_gym.support.spans import span
from osm_gym.support.streams import Stream

MARKET_FEATURES = (
    *FEATURES,
    "weighted",
    "arrivals_ahead",
    "room",
    "room_share",
    "demand_soon",
    "pace",
    "day_factor",
    "local_factor",
    "price",
    "price_lead",
    "chance_of_room",
    "dual_price",
    "dual_lead",
    "dual_share",
    "dual_slack",
)
_WIDTH = len(MARKET_FEATURES)
_WORK = 1.5e6  # The `pass_work` that an episode's fits may take, subject to the next two limits.
_MIN_FITS = 8
_MAX_FITS = 48
_ARRIVALS_PER_FIT, _MAX_PLAIN_FITS = 25, 11  # For the paper's problem.
_MAX_WORK, _FITS_ON_ANY_GRAPH = 2e7, 2  # On a huge graph, fits cost most and add least.


class MarketPlan(NamedTuple):
    paper: paper.FeaturePlan
    field: mean_field.FieldPlan
    fluid: fluid.FluidPlan | None  # None leaves the LP out of the compiled code.
    fits: int  # The fits per episode.
    passes: int  # The passes per fit.
    total_rate: float
    margin: float = math.inf  # For `_trim_shortlist`, as a share of the largest gain. Infinite in an environment.


class MarketMemory(NamedTuple):
    paper: paper.FeatureMemory
    shortlist: Shortlist
    field: mean_field.FieldMemory
    fluid: fluid.FluidMemory | None
    posterior: RatePosterior
    # For each vertex, the share of its types' remaining arrivals that comes in the first half of the time left.
    soon: Floats
    factor: Floats  # For each vertex, the mean estimated factor of those arrivals.


def _lean_plan(problem: Problem) -> MarketPlan:
    graph = problem.graph
    field = mean_field.field_plan(problem)
    work = mean_field.pass_work(field)
    affordable = _WORK / work
    fits = int(np.clip(affordable, _MIN_FITS, _MAX_FITS))
    passes = 2 if affordable >= 8 * fits else 1
    if graph.unit_capacities and not graph.weighted:  # Here the forecast follows the state well between a few fits.
        fits = int(np.clip(graph.rates.sum() / _ARRIVALS_PER_FIT, _MIN_FITS, _MAX_PLAIN_FITS))
        passes = 1
    fits = min(fits, max(int(_MAX_WORK / work), _FITS_ON_ANY_GRAPH))
    inner = paper.feature_plan(problem, lean_support_of)
    duals = None if graph.unit_capacities else fluid.fluid_plan(problem)  # The LP says little of a single place.
    return MarketPlan(inner, field, duals, fits, passes, float(graph.rates.sum()))


def _plan(problem: Problem) -> MarketPlan:
    return _lean_plan(problem)._replace(fluid=fluid.fluid_plan(problem))


def _memory(plan: MarketPlan, candidates: int) -> MarketMemory:
    inner = paper.feature_memory(plan.paper, candidates)
    n_offline = len(plan.paper.initial.availability)
    return MarketMemory(
        paper=inner,
        shortlist=inner.shortlist,
        field=mean_field.field_memory(plan.field),
        fluid=None if plan.fluid is None else fluid.fluid_memory(plan.fluid),
        posterior=new_posterior(len(plan.paper.initial.rate)),
        soon=np.zeros(n_offline),
        factor=np.zeros(n_offline),
    )


# Numba drops a branch on `is None` only where it tests an argument, so the LP's parts are passed on their own.
@inline
def _start_duals(plan: Any, duals: fluid.FluidMemory | None) -> None:
    if duals is not None:
        fluid.start_fluid(plan, duals)


@inline
def _refit_duals(
    graph: GraphArrays, state: State, plan: Any, duals: fluid.FluidMemory | None, scale: Floats, arrival: Arrival
) -> None:
    if duals is not None and not state.unit:
        copy_into(duals.scale, scale)
        fluid.refit_fluid(graph, state, plan, duals, arrival)


@inline
def _dual_figures(
    graph: GraphArrays, state: State, duals: fluid.FluidMemory | None, edge: int
) -> tuple[float, float, float]:
    """Return the fluid LP's price and share for a free edge, and its vertex's slack. Without the LP they are 0."""
    if duals is not None:
        solution = duals.solution
        return fluid.fluid_price(graph, state, duals, edge), solution.share[edge], solution.slack[graph.offline[edge]]
    return 0.0, 0.0, 0.0


@inline
def _start(plan: MarketPlan, memory: MarketMemory, rng: Stream) -> None:
    paper.start_features(plan.paper, memory.paper, rng)
    mean_field.start_field(plan.field, memory.field)
    _start_duals(plan.fluid, memory.fluid)
    reset_posterior(memory.posterior)
    memory.soon[:] = 0.5
    memory.factor[:] = 1.0


@inline
def _update(
    graph: GraphArrays, state: State, plan: MarketPlan, memory: MarketMemory, offline: int, old_bar: float
) -> None:
    paper.update_features(graph, state, plan.paper, memory.paper, offline, old_bar)
    mean_field.update_field(state, plan.field, memory.field, offline)


@inline
def _summarise_demand(
    graph: GraphArrays, state: State, plan: MarketPlan, memory: MarketMemory, arrival: Arrival
) -> None:
    remaining = plan.paper.initial.remaining
    halfway = Arrival((arrival.type + len(graph.rate)) // 2, (arrival.time + 1) / 2)
    for offline in range(len(memory.soon)):
        if state.bar[offline] >= plan.field.heaviest[offline]:  # No edge can gain here any more.
            continue
        ahead = later = scaled = 1e-30
        for position in span(graph.column_start, offline):
            type_index = graph.column_type[position]
            rate = rate_ahead(remaining, type_index, arrival) if remaining.varies else graph.rate[type_index]
            later += rate_ahead(remaining, type_index, halfway) if remaining.varies else rate / 2
            ahead += rate
            scaled += rate * memory.field.scale[type_index]
        memory.soon[offline] = 1 - later / ahead
        memory.factor[offline] = scaled / ahead


@kernel
def _refit(graph: GraphArrays, state: State, plan: MarketPlan, memory: MarketMemory, arrival: Arrival) -> None:
    estimate_factors(memory.posterior, plan.paper.initial.remaining, arrival, memory.field.scale)
    _summarise_demand(graph, state, plan, memory, arrival)
    mean_field.refit_field(graph, state, plan.field, memory.field, arrival, plan.passes)
    _refit_duals(graph, state, plan.fluid, memory.fluid, memory.field.scale, arrival)


@inline
def _arrive(graph: GraphArrays, state: State, plan: MarketPlan, memory: MarketMemory, arrival: Arrival) -> None:
    paper.note_arrival(graph, state, plan.paper, memory.paper, arrival)
    count_arrival(memory.posterior, state, arrival)
    if mean_field.field_is_due(state, plan.field, memory.field, arrival, plan.fits):
        _refit(graph, state, plan, memory, arrival)


class _Best(NamedTuple):
    """The two largest surpluses that an arrival could have."""

    first: float
    second: float


@inline
def _with_surplus(best: _Best, surplus: float) -> _Best:
    return _Best(max(best.first, surplus), max(best.second, min(best.first, surplus)))


@inline
def _lead(best: _Best, surplus: float, largest: float) -> float:
    """Return the lead of this surplus over the best other choice, on a scale that magnifies small leads."""
    other = best.second if surplus >= best.first else best.first
    lead = 40 * min((surplus - other) / largest, 1.0)
    return math.copysign(math.log1p(np.float32(abs(lead))), lead) / 2


@inline
def _fill_shortlist(
    graph: GraphArrays, state: State, plan: MarketPlan, memory: MarketMemory, type_index: int
) -> tuple[Choice, _Best, _Best]:
    """Shortlist the free neighbours by gain minus mean-field price.

    Return the arrival's `Choice`, and its best surpluses under those prices and under the fluid LP's.
    """
    memory.shortlist.size[0] = 0
    to_beat = -np.inf
    choice = Choice(0, 0.0)
    by_field = by_duals = _Best(0.0 if plan.paper.may_wait else -np.inf, -np.inf)
    for edge in span(graph.start, type_index):
        value = gain(graph, state, edge)
        if value > 0:
            choice = Choice(choice.places + open_places(state, graph.offline[edge]), max(choice.largest, value))
            surplus = value - mean_field.field_price(graph, state, plan.field, memory.field, edge)
            by_field = _with_surplus(by_field, surplus)
            if surplus > to_beat:
                to_beat = insert(memory.shortlist, edge, surplus)
            if not state.unit:
                by_duals = _with_surplus(by_duals, value - _dual_figures(graph, state, memory.fluid, edge)[0])
    return choice, by_field, by_duals


@inline
def _trim_shortlist(plan: MarketPlan, shortlist: Shortlist, largest: float) -> int:
    """Keep the neighbours whose surplus is within the margin of the best, and none if the prices say to skip."""
    if plan.paper.may_wait and shortlist.rank[0] < -1e-12 * largest:
        shortlist.size[0] = 0
    while shortlist.size[0] and shortlist.rank[shortlist.size[0] - 1] < shortlist.rank[0] - plan.margin * largest:
        shortlist.size[0] -= 1
    return shortlist.size[0]


@inline
def _describe(
    graph: GraphArrays, state: State, plan: MarketPlan, memory: MarketMemory, arrival: Arrival, out: Singles
) -> int:
    choice, by_field, by_duals = _fill_shortlist(graph, state, plan, memory, arrival.type)
    shortlist = memory.shortlist
    support = plan.paper.support
    largest = choice.largest
    if plan.margin < math.inf and _trim_shortlist(plan, shortlist, largest) <= 1:  # Nothing is left to score.
        return shortlist.size[0]
    moment = moment_of(state, plan.paper, memory.paper, arrival)
    day = memory.posterior.day[0]
    arrivals_ahead = log_scale(moment.left * plan.total_rate) / 2
    pace = 2.0 * math.log(np.float32(memory.posterior.day[1]))
    day_factor = 2.0 * math.log(np.float32(day))
    for position in range(shortlist.size[0]):
        edge = shortlist.edge[position]
        surplus = shortlist.rank[position]
        row = out[position * _WIDTH :]
        value = gain(graph, state, edge)
        offline = graph.offline[edge]
        type_loss = y_loss(support, memory.paper.potential, state, offline, graph.weight[edge])
        describe_edge(graph, state, plan.paper, memory.paper, moment, choice, edge, type_loss, row)
        places = dual_price = dual_lead = dual_share = dual_slack = 0.0
        if not state.unit:
            places = math.log(np.float32(open_places(state, offline))) / 2.0
            dual_price, dual_share, dual_slack = _dual_figures(graph, state, memory.fluid, edge)
            dual_lead = _lead(by_duals, value - dual_price, largest)
        values = (
            1.0 if support.weighted else 0.0,
            arrivals_ahead,
            places,
            room(state, offline) / state.capacity[offline],
            memory.soon[offline],
            pace,
            day_factor,
            2.0 * math.log(np.float32(memory.factor[offline] / day)),
            (value - surplus) / largest,
            _lead(by_field, surplus, largest),
            mean_field.chance_of_room(memory.field, offline),
            dual_price / largest,
            dual_lead,
            dual_share,
            dual_slack,
        )
        for index in range(len(values)):
            row[N_FEATURES + index] = min(max(values[index], -BOUND), BOUND)
    return shortlist.size[0]


MARKET_FEATURE_SET = FeatureSet(MARKET_FEATURES, _plan, _lean_plan, _memory, Hooks(_start, _update, _arrive), _describe)
