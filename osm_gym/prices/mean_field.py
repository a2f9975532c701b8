"""Mean-field prices: what each place will earn if it is kept, were the vertices to fill independently."""

import copy
import math

import numpy as np

from osm_gym.engine.problem import Problem
from osm_gym.engine.remaining_rates import remaining_rates_of
from osm_gym.engine.state import Arrival, State, latest_weight
from osm_gym.graphs.type_graph import GraphArrays, TypeGraph
from osm_gym.prices.calls import copy_lists, keep_free, new_lists
from osm_gym.prices.held import heaviest_edges, new_held, replaces
from osm_gym.prices.levels import divide_all, new_levels, price_of_place, top_level
from osm_gym.prices.passes import Clock, FieldMemory, FieldPlan, Fit, note_lasting, sweep, take_stock
from osm_gym.prices.timetable import timetable_of
from osm_gym.prices.timing import progress, refit_is_due
from osm_gym.support.compiled import copy_into, inline, kernel

_TRUST = 0.5  # Undamped prices swing for ever where many types want the same vertices.
_TOLERANCE = 1e-3  # The opening fit ends when a pass would move the prices by this share of their sum.
_MIN_PASSES, _MAX_PASSES = 10, 200
_OPENING_WORK = 2e8
_REFIT_TRUSTS = 0.5, 0.25, 0.125
_TRIAL_PASSES, _MAX_SWING = 8, 0.03  # The swing is a share of the prices' sum, as the tolerance is.
_SPREAD = 0.3  # Of the weight that will replace an edge, around its mean, at a capacity of 1.


def field_memory(plan: FieldPlan) -> FieldMemory:
    """Room for the mean-field prices of one episode at a time."""
    fit, (slices, refits) = copy.deepcopy(plan.opening), np.zeros((2, 1), np.int64)
    clock = Clock(slices, np.zeros(1), np.zeros(1), refits, np.zeros(2))
    scale, chance = np.ones(len(fit.lists.length)), np.zeros_like(fit.price)
    return FieldMemory(scale, fit, chance, new_levels(plan.places), plan.places.copy(), new_held(), clock)


def pass_work(plan: FieldPlan) -> float:
    """The edges and levels that a pass over the whole episode may touch."""
    price, lists = plan.opening.price, plan.opening.lists
    return float(lists.length[plan.timetable.type].sum()) * max(price.shape[1] / len(plan.places), 1) + price.size


def _opening_memory(plan: FieldPlan) -> FieldMemory:
    """Every vertex is sure to start at its top level."""
    memory = field_memory(plan)
    memory.chance[0, memory.levels.start[1:][plan.places > 0] - 1] = 1
    return memory


def _steady_trust(graph: TypeGraph, plan: FieldPlan) -> float:
    """The largest trust under which a run of refits leaves the opening prices nearly where they are.

    A refit cannot average its chances over many passes as the opening fit does, so it may need more damping.
    """
    affordable = pass_work(plan) * _TRIAL_PASSES * len(_REFIT_TRUSTS) <= _OPENING_WORK
    for trust in _REFIT_TRUSTS[:-1] if affordable else ():
        memory = _opening_memory(plan)
        fixed = graph.arrays, plan, memory, graph.unit_capacities, 0
        for _ in range(_TRIAL_PASSES):
            sweep(*fixed, True, 1.0)
            if sweep(*fixed, False, trust) > _MAX_SWING * plan.opening.price.sum():
                break
        else:
            return trust
    return _REFIT_TRUSTS[-1]


def _fit_opening(problem: Problem) -> FieldPlan:
    graph, remaining, places = problem.graph, remaining_rates_of(problem), np.array(problem.graph.capacities)
    levels = new_levels(places)
    timetable = timetable_of(graph, remaining, levels.block, len(levels.price))
    blank = Fit(np.zeros((len(timetable.bounds), len(levels.price))), np.zeros(graph.n_offline), new_lists(graph))
    plan = FieldPlan(remaining, timetable, replaces(problem), heaviest_edges(graph), places, blank, _TRUST)
    memory = _opening_memory(plan)
    fixed = graph.arrays, plan, memory, graph.unit_capacities, 0
    for number in range(min(max(int(_OPENING_WORK / pass_work(plan)), _MIN_PASSES), _MAX_PASSES)):
        # The chances average over the passes, so that a type can split between neighbours that tie.
        sweep(*fixed, True, 2 / (number + 2))
        if sweep(*fixed, False, _TRUST if number else 1.0) <= _TOLERANCE * memory.fit.price.sum():
            break
    note_lasting(memory)
    plan = plan._replace(opening=memory.fit)
    return plan._replace(trust=_steady_trust(graph, plan))


def field_plan(problem: Problem) -> FieldPlan:
    """The mean-field prices fitted before the episode, once for each problem."""
    return problem.derived(_fit_opening)


@kernel
def start_field(plan: FieldPlan, memory: FieldMemory) -> None:
    """Call this at the start of every episode."""
    for bound in range(len(memory.fit.price)):
        copy_into(memory.fit.price[bound], plan.opening.price[bound])
    copy_into(memory.fit.lasting, plan.opening.lasting)
    copy_into(memory.left, plan.places)
    divide_all(memory.levels, plan.places)
    memory.scale[:] = 1
    clock = memory.clock
    clock.slice[0] = clock.refits[0] = 0
    clock.fitted[0] = clock.share[0] = clock.due[0] = clock.due[1] = 0.0


@inline
def set_clock(state: State, plan: FieldPlan, memory: FieldMemory, arrival: Arrival) -> float:
    """Move the prices on to this arrival without fitting them again. Returns the progress."""
    clock, bounds, now = memory.clock, plan.timetable.bounds, progress(plan.remaining, state, arrival)
    while clock.slice[0] < len(bounds) - 2 and bounds[clock.slice[0] + 1] <= now:
        clock.slice[0] += 1
    begun = max(bounds[clock.slice[0]], clock.fitted[0])
    clock.share[0] = min(max(now - begun, 0.0) / max(bounds[clock.slice[0] + 1] - begun, 1e-300), 1.0)
    return now


@kernel
def refit_field(
    graph: GraphArrays, state: State, plan: FieldPlan, memory: FieldMemory, arrival: Arrival, passes: int
) -> None:
    """Fit the prices to the present state, starting from the last fit."""
    clock, price = memory.clock, memory.fit.price
    clock.fitted[0] = set_clock(state, plan, memory, arrival)
    now, gone = clock.slice[0], (arrival.type + 1) * plan.remaining.ordered
    for level in range(price.shape[1]):
        price[now, level] += clock.share[0] * (price[now + 1, level] - price[now, level])
    if clock.refits[0] == 0:  # Not at the start, since an episode without refits needs no lists.
        copy_lists(memory.fit.lists, plan.opening.lists)
    clock.share[0], clock.refits[0] = 0.0, clock.refits[0] + 1
    keep_free(graph, state.bar, memory.fit.lists)
    take_stock(state, plan, memory)
    for number in range(2 * passes):
        sweep(graph, plan, memory, state.unit, gone, number % 2 == 0, plan.trust if number % 2 else 1.0)
    note_lasting(memory)


@inline
def advance_field(
    graph: GraphArrays, state: State, plan: FieldPlan, memory: FieldMemory, arrival: Arrival, refits: int, passes: int
) -> None:
    """Call this at every arrival. An episode has up to `refits` fits, the opening one included."""
    if refit_is_due(memory.clock.due, set_clock(state, plan, memory, arrival), refits):
        refit_field(graph, state, plan, memory, arrival, passes)


@inline
def _next_price(state: State, memory: FieldMemory, offline: int) -> float:
    """The price of the vertex's next place, counting the weight that the place holds."""
    price, now = memory.fit.price, np.uint64(memory.clock.slice[0])
    if state.unit:
        early, late = price[now, offline], price[now + np.uint64(1), offline]
    else:
        early = price_of_place(price[now], memory.levels, offline, memory.left[offline])
        late = price_of_place(price[now + np.uint64(1)], memory.levels, offline, memory.left[offline])
    return early + memory.clock.share[0] * (late - early)


@inline
def update_field(state: State, plan: FieldPlan, memory: FieldMemory, offline: int) -> None:
    """Call this after every match. An edge that is likely to be replaced uses up no place."""
    if not plan.replaces or latest_weight(state, offline) > _next_price(state, memory, offline):
        memory.left[offline] = max(memory.left[offline] - 1, 0)


@inline
def _mean_least(value: float, mean: float, spread: float) -> float:
    """E[min(value, X)], for X uniform on mean ± spread."""
    over = min(max(value - mean + spread, 0.0), 2 * spread)
    return min(value, mean + spread) - over * over / (4 * spread + 1e-300)


@kernel
def _price_if_replaceable(
    price: float, floor: float, lasting: float, capacity: int, bar: float, weight: float
) -> float:
    """A later edge that would have gained X here gains min(X, this gain) less. X is 0 if the place lasts."""
    chance = max(1 - lasting, 1e-9)
    mean = max(price - floor, 0.0) / chance
    spread = mean * _SPREAD / math.sqrt(capacity)
    return chance * (_mean_least(weight - floor, mean, spread) - _mean_least(bar - floor, mean, spread))


@inline
def field_price(graph: GraphArrays, state: State, plan: FieldPlan, memory: FieldMemory, edge: int) -> float:
    """What matching a free edge takes from the future."""
    offline = graph.offline[edge]
    price = _next_price(state, memory, offline)
    if not plan.replaces:
        return price
    floor, lasting = memory.fit.price[-1, top_level(memory.levels, offline)], memory.fit.lasting[offline]
    return _price_if_replaceable(price, floor, lasting, state.capacity[offline], state.bar[offline], graph.weight[edge])


@inline
def chance_of_room(memory: FieldMemory, offline: int) -> float:
    """By the last fit, the chance that the vertex ends with room, or with its lightest edge not replaced."""
    return memory.fit.lasting[offline]
