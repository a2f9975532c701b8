"""Mean-field prices: what each place will earn if it is kept, assuming that the vertices fill independently.

The method is this project's own. docs/prices.md gives its equations.
"""

import copy
import math
from collections.abc import Callable

import numpy as np

from osm_gym.engine.problem import Problem
from osm_gym.engine.program import KIND
from osm_gym.engine.remaining_rates import rate_ahead, remaining_rates_of
from osm_gym.engine.state import Arrival, State, latest_weight
from osm_gym.engine.traits import kernel_constants
from osm_gym.graphs.type_graph import GraphArrays, TypeGraph
from osm_gym.models.matching.prices.fluid import fluid_plan
from osm_gym.models.matching.prices.held import heaviest_edges, new_held, replaces
from osm_gym.models.matching.prices.level_steps import copy_preferences, keep_free, new_preferences, new_ranking
from osm_gym.models.matching.prices.levels import (
    divide_all,
    fill_chances,
    level_limit,
    mean_degree,
    new_levels,
    price_of_place,
    top_level,
)
from osm_gym.models.matching.prices.passes import (
    FieldClock,
    FieldFit,
    FieldMemory,
    FieldPlan,
    rebuild_levels,
    record_survival,
    run_pass,
    time_grid_of,
)
from osm_gym.models.matching.prices.timing import progress, refit_is_due
from osm_gym.support.compiled import copy_into, inline, kernel, specialise
from osm_gym.support.pinned import Row, unpin

_STEP_SIZE = 0.5  # Undamped prices swing for ever where many types want the same vertices.
_SETTLING = 20  # After this many passes, the initial fit's steps shrink.
_TOLERANCE = 1e-3  # The initial fit ends when a pass would move the prices by this share of their sum.
_MIN_PASSES = 10
_MAX_PASSES = 200
_INITIAL_WORK = 2e8
_REFIT_STEP_SIZES = 0.5, 0.25, 0.125
_TRIAL_PASSES, _MAX_SWING = 8, 0.03  # The swing is a share of the prices' sum, as the tolerance is.
# For `quick_field_plan`: the fewest edges, the grading of the refits, and a factor on their step size.
_MANY_EDGES, _QUICK_GRADING, _QUICK_STEPS = 5_000, 2.2, 1.4
_POOLED_DEGREE = 16
_OTHER_DEMANDS = 0.8, 1.2  # On a pooled graph, prices can be steady at the expected demand and jump at another.
_LEVEL_WORK = 2  # A level costs this many edges, since levels are ranked in a heap.
BELOW_A_TIE = 0.97  # A price just above a common weight would refuse it until the next fit, so some are scaled by this.
_SPREAD = 0.3  # The relative spread of the weight that will replace an edge, at a capacity of 1.


def is_pooled(graph: TypeGraph) -> bool:
    """Return whether the graph has edge weights and many neighbours per arrival.

    Those neighbours fill together, so a little more demand makes their prices jump.
    """
    return not graph.vertex_weighted and mean_degree(graph) > _POOLED_DEGREE


def field_memory(plan: FieldPlan) -> FieldMemory:
    fit = copy.deepcopy(plan.initial)
    slices, refits = np.zeros((2, 1), np.int64)
    return FieldMemory(
        scale=np.ones(len(fit.lists.length)),
        part=np.ones(len(fit.lists.length)),
        fit=fit,
        chance=np.zeros_like(fit.price),
        levels=new_levels(plan.capacity, plan.max_levels),
        left=plan.capacity.copy(),
        held=new_held(),
        ranking=new_ranking(len(fit.lists.surplus), plan.max_levels),
        clock=FieldClock(slices, np.zeros(1), np.zeros(1), refits, np.zeros(2)),
    )


def pass_work(plan: FieldPlan) -> float:
    """Return the cost of a pass over the whole episode, in edges touched."""
    price, lists = plan.initial.price, plan.initial.lists
    per_edge = _LEVEL_WORK * max(price.shape[1] / len(plan.capacity), 1) if plan.max_levels > 1 else 1
    return float(lists.length[plan.grid.type].sum()) * per_edge + price.size


def _initial_memory(plan: FieldPlan) -> FieldMemory:
    memory = field_memory(plan)
    fill_chances(memory.levels, plan.capacity, memory.chance[0])
    return memory


def _pass_on_row(row: np.ndarray, forward: bool, step_size: float) -> float:
    graph, plan, memory = unpin(row, KIND)
    gap = run_pass(graph, plan, memory, 0, forward, step_size)
    record_survival(memory)
    return gap


def _passes_on(problem: Problem, plan: FieldPlan, memory: FieldMemory) -> Callable[[bool, float], float]:
    """Return a function that runs one pass over a whole episode, given its direction and its step size.

    The arguments have the types that they have in a rollout, so that the pass is compiled once for both.
    """
    row = Row((problem.graph.arrays, plan, memory), kernel_constants(problem.traits))
    compiled = specialise(_pass_on_row, KIND=row.kind)
    return lambda forward, step_size: compiled(row.words, forward, float(step_size))


def _is_stable(problem: Problem, plan: FieldPlan, step_size: float, demand: float, settling: int) -> bool:
    """Return whether refits at this factor of demand barely move the prices, after `settling` passes."""
    memory = _initial_memory(plan)
    memory.scale[:] = demand
    run = _passes_on(problem, plan, memory)
    for number in range(_TRIAL_PASSES):
        run(True, 1.0)
        if run(False, step_size) > _MAX_SWING * plan.initial.price.sum() and number >= settling:
            return False
    return True


def _stable_step_size(problem: Problem, plan: FieldPlan) -> float:
    """Return the largest step size at which trial refits are stable, or else the smallest of the sizes.

    A refit cannot average its chances over many passes as the initial fit does, so it may need more damping.
    """
    graph = problem.graph
    affordable = pass_work(plan) * _TRIAL_PASSES * len(_REFIT_STEP_SIZES) <= _INITIAL_WORK
    trials = [(1.0, 0)]
    if is_pooled(graph) or (not graph.vertex_weighted and plan.capacity.max() > plan.max_levels):
        trials += [(demand, _TRIAL_PASSES - 2) for demand in _OTHER_DEMANDS]
    for step_size in _REFIT_STEP_SIZES[:-1] if affordable else ():
        if all(_is_stable(problem, plan, step_size, *trial) for trial in trials):
            return step_size
    return _REFIT_STEP_SIZES[-1]


def _fit_initial(problem: Problem) -> FieldPlan:
    graph = problem.graph
    remaining = remaining_rates_of(problem)
    capacity = np.array(graph.capacities)
    levels = new_levels(capacity, level_limit(graph))
    grid = time_grid_of(graph, remaining, levels)
    blank = FieldFit(np.zeros((len(grid.bounds), len(levels.price))), np.zeros(graph.n_offline), new_preferences(graph))
    heaviest = heaviest_edges(graph)
    max_rise = (
        float(np.average(graph.arrays.weight, weights=graph.rates[graph.edge_types])) if is_pooled(graph) else np.inf
    )
    plan = FieldPlan(
        remaining,
        grid,
        graph.unit_capacities,
        replaces(problem),
        heaviest,
        capacity,
        levels.limit,
        blank,
        _STEP_SIZE,
        max_rise,
    )
    memory = _initial_memory(plan)
    run = _passes_on(problem, plan, memory)
    for number in range(min(max(int(_INITIAL_WORK / pass_work(plan)), _MIN_PASSES), _MAX_PASSES)):
        # The chances average over the passes, so that a type can split between neighbours that tie.
        run(True, 2 / (number + 2))
        step_size = _STEP_SIZE * min(_SETTLING / number, 1) if number else 1.0
        if run(False, step_size) <= _TOLERANCE * memory.fit.price.sum():
            break
    plan = plan._replace(initial=memory.fit)
    return plan._replace(step_size=_stable_step_size(problem, plan))


def field_plan(problem: Problem) -> FieldPlan:
    """Return the plan with the mean-field prices before the episode. They are fitted once per problem."""
    return problem.derived(_fit_initial)


def quick_field_plan(problem: Problem) -> FieldPlan:
    """Return `field_plan` or, on a large graph of the paper's problem, the same prices with refits of half the cost.

    Without weights the ranking of the vertices changes slowly, so a forward pass can keep it. Where the prices are
    steady, the refits also come later, when fewer edges are left.
    """
    graph = problem.graph
    plan = field_plan(problem)
    if graph.weighted or not plan.unit or plan.remaining.varies or graph.n_edges < _MANY_EDGES:
        return plan
    grading = _QUICK_GRADING if plan.step_size == _REFIT_STEP_SIZES[0] else plan.refit_grading
    return plan._replace(keeps_order=True, refit_grading=grading, step_size=_QUICK_STEPS * plan.step_size)


def _start_from_duals(problem: Problem) -> FieldPlan:
    plan = field_plan(problem)
    memory = _initial_memory(plan)
    memory.fit.price[:-1] = BELOW_A_TIE * np.repeat(fluid_plan(problem).initial.dual, np.diff(memory.levels.start))
    _passes_on(problem, plan, memory)(True, 1.0)
    return plan._replace(initial=memory.fit, step_size=_REFIT_STEP_SIZES[-1])


def field_plan_from_duals(problem: Problem) -> FieldPlan:
    """Return a plan whose prices before the episode are the fluid LP's duals.

    The initial fit averages its chances over the passes. Among hundreds of like vertices, one pass that leaves some
    free makes it seem for many passes that there is always room, and the prices end too low. The LP has no such fault.
    """
    return problem.derived(_start_from_duals)


@kernel
def start_field(plan: FieldPlan, memory: FieldMemory) -> None:
    """Restore the initial prices. Call this at the start of every episode."""
    for bound in range(len(memory.fit.price)):
        copy_into(memory.fit.price[bound], plan.initial.price[bound])
    copy_into(memory.fit.survival, plan.initial.survival)
    copy_into(memory.left, plan.capacity)
    divide_all(memory.levels, plan.capacity)
    memory.scale[:] = 1
    clock = memory.clock
    clock.slice[0] = clock.refits[0] = 0
    clock.fitted[0] = clock.share[0] = clock.due[0] = clock.due[1] = 0.0


@inline
def set_clock(state: State, plan: FieldPlan, memory: FieldMemory, arrival: Arrival) -> float:
    """Move the prices on to this arrival without fitting them again, and return the episode's progress."""
    clock = memory.clock
    bounds = plan.grid.bounds
    now = progress(plan.remaining, state, arrival)
    while clock.slice[0] < len(bounds) - 2 and bounds[clock.slice[0] + 1] <= now:
        clock.slice[0] += 1
    begun = max(bounds[clock.slice[0]], clock.fitted[0])
    clock.share[0] = min(max(now - begun, 0.0) / max(bounds[clock.slice[0] + 1] - begun, 1e-300), 1.0)
    return now


@inline
def field_is_due(state: State, plan: FieldPlan, memory: FieldMemory, arrival: Arrival, fits: int) -> bool:
    """Move the prices on to this arrival, and tell whether the next of an episode's `fits` is due."""
    return refit_is_due(memory.clock.due, set_clock(state, plan, memory, arrival), fits, plan.refit_grading)


@kernel
def refit_field(
    graph: GraphArrays, state: State, plan: FieldPlan, memory: FieldMemory, arrival: Arrival, passes: int
) -> None:
    """Fit the prices to the present state, starting from the last fit."""
    clock = memory.clock
    price = memory.fit.price
    clock.fitted[0] = set_clock(state, plan, memory, arrival)
    now = clock.slice[0]
    gone = (arrival.type + 1) * plan.remaining.ordered
    for level in range(price.shape[1]):
        price[now, level] += clock.share[0] * (price[now + 1, level] - price[now, level])
    if clock.refits[0] == 0:  # Copied here and not in `start_field`, since only a refit needs the lists.
        copy_preferences(memory.fit.lists, plan.initial.lists)
    clock.share[0] = 0.0
    clock.refits[0] += 1
    for type_index in range(plan.grid.ahead.shape[1]):
        early, late = plan.grid.ahead[now, type_index], plan.grid.ahead[now + 1, type_index]
        left = max(rate_ahead(plan.remaining, type_index, arrival) - late, 0.0)
        memory.part[type_index] = min(left / max(early - late, 1e-300), 1.0)
    keep_free(graph, state.bar, memory.fit.lists)
    rebuild_levels(state, plan, memory)
    for number in range(2 * passes):
        run_pass(graph, plan, memory, gone, number % 2 == 0, plan.step_size if number % 2 else 1.0)
    record_survival(memory)


@inline
def _next_price(state: State, memory: FieldMemory, offline: int) -> float:
    """Return the price of the vertex's next place, including the weight that the place holds."""
    price = memory.fit.price
    now = np.uint64(memory.clock.slice[0])
    if state.unit:
        early, late = price[now, offline], price[now + np.uint64(1), offline]
    else:
        early = price_of_place(price[now], memory.levels, offline, memory.left[offline])
        late = price_of_place(price[now + np.uint64(1)], memory.levels, offline, memory.left[offline])
    return early + memory.clock.share[0] * (late - early)


@inline
def update_field(state: State, plan: FieldPlan, memory: FieldMemory, offline: int) -> None:
    """Count a match against its vertex's places. Call this after every match.

    An edge that is likely to be replaced uses up no place.
    """
    if not plan.replaces or latest_weight(state, offline) > _next_price(state, memory, offline):
        memory.left[offline] = max(memory.left[offline] - 1, 0)


@inline
def _expected_minimum(value: float, mean: float, spread: float) -> float:
    """Return E[min(value, X)], for X uniform on mean ± spread."""
    over = min(max(value - mean + spread, 0.0), 2 * spread)
    return min(value, mean + spread) - over * over / (4 * spread + 1e-300)


@kernel
def _price_if_replaceable(
    price: float, floor: float, survival: float, capacity: int, bar: float, weight: float
) -> float:
    """Return the price of a match under free disposal. `bar` is the weight that the match must exceed to gain.

    A later edge that would have gained X here gains min(X, this gain) less. X is 0 if no later edge takes the place.
    """
    chance = max(1 - survival, 1e-9)
    mean = max(price - floor, 0.0) / chance
    spread = mean * _SPREAD / math.sqrt(capacity)
    return chance * (_expected_minimum(weight - floor, mean, spread) - _expected_minimum(bar - floor, mean, spread))


@inline
def field_price(graph: GraphArrays, state: State, plan: FieldPlan, memory: FieldMemory, edge: int) -> float:
    """Return the price of a free edge, which is the future reward that matching it would forgo."""
    offline = graph.offline[edge]
    price = _next_price(state, memory, offline)
    if not plan.replaces:
        return price
    floor = memory.fit.price[-1, top_level(memory.levels, offline)]
    survival = memory.fit.survival[offline]
    return _price_if_replaceable(
        price, floor, survival, state.capacity[offline], state.bar[offline], graph.weight[edge]
    )


@inline
def chance_of_room(memory: FieldMemory, offline: int) -> float:
    """Return the last fit's chance that the vertex ends with room, or with its lightest edge not replaced."""
    return memory.fit.survival[offline]
