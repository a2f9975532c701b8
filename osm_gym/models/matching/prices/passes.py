"""The forward and backward passes that fit mean-field prices, with the time grid and the data that they work on.

The episode is cut into slices of time, each with a list of steps. A step is a chance that one type arrives. Under
ordered arrivals the steps are the turns. Otherwise a type's rate in a slice is cut into steps small enough that none
can overfill a level.

A forward pass finds each vertex's chances under the prices, and a backward pass finds the prices under those chances.
Both are stored only at the bounds of the slices. With free disposal a place ends the episode worth the weight that it
holds, and the passes count on replacing that weight at most once.
"""

import math
from typing import NamedTuple

import numpy as np

from osm_gym.engine.remaining_rates import RemainingRates
from osm_gym.engine.state import State, room
from osm_gym.graphs.type_graph import GraphArrays, TypeGraph
from osm_gym.models.matching.prices.held import GROUPS, Held, group_held
from osm_gym.models.matching.prices.level_steps import (
    LevelRanking,
    Preferences,
    step_in_order,
    step_levels,
    step_unit,
)
from osm_gym.models.matching.prices.levels import Levels, divide, fill_chances, price_of_place, top_level
from osm_gym.models.matching.prices.timing import GRADING
from osm_gym.support.arrays import Floats, Indices, Ints, row_starts, signed
from osm_gym.support.compiled import copy_into, inline, kernel

_SLICES = 8
_MAX_ORDERED_SLICES = 64
_TABLE_SIZE = 2**21  # Ordered arrivals get fewer slices where slices × places would exceed this.
_STEP = 0.25  # The smallest step size, in blocks of places. No step is larger than 1.
_DEGREE_OF_WHOLE_STEPS = 32  # With this many neighbours, randomness matters little to any one.
_SPARE_WORK = 50_000  # The edges that a slice may touch, beyond twice the graph's own, before its steps grow.
_MAX_GRADING = 3
_GOLDEN = (5**0.5 - 1) / 2


class TimeGrid(NamedTuple):
    bounds: Floats  # The progress at which each slice begins, and then 1.
    start: Indices  # Slice s has the steps start[s] to start[s + 1] - 1.
    type: Indices
    rate: Floats
    ahead: Floats  # Bounds × types: the expected arrivals from there on. Ordered arrivals need none.


def _ordered_grid(graph: TypeGraph, n_levels: int) -> TimeGrid:
    slices = min(graph.n_types, _MAX_ORDERED_SLICES, max(_TABLE_SIZE // (n_levels + 1), _SLICES))
    start = (np.arange(slices + 1) * graph.n_types // slices).astype(np.uint32)
    types = np.arange(graph.n_types, dtype=np.uint32)
    return TimeGrid(start / graph.n_types, start, types, np.array(graph.rates), np.zeros((0, 0)))


def _bounds(graph: TypeGraph) -> Floats:
    """Return the slices' bounds, which are closer together near the end.

    Prices fall to 0 over the last slice. With edge weights, that slice should bring each vertex about one arrival.
    """
    arrivals = 1.0 if graph.vertex_weighted else max(float(graph.rates @ graph.degrees) / graph.n_offline, 1.0)
    return 1 - np.linspace(1, 0, _SLICES + 1) ** np.clip(math.log(arrivals, _SLICES), GRADING, _MAX_GRADING)


def _ahead_at(ahead: Floats, bounds: Floats) -> Floats:
    """Interpolate the expected arrivals ahead from the periods' starts to the slices' bounds."""
    periods = len(ahead) - 1
    totals = ahead.sum(axis=1)
    position = np.interp(bounds, 1 - totals / totals[0], np.arange(periods + 1))
    period = np.minimum(position.astype(int), periods - 1)
    part = (position - period)[:, None]
    return ahead[period] * (1 - part) + ahead[period + 1] * part


def _step_counts(graph: TypeGraph, rates: Floats, blocks: Floats) -> Ints:
    """Return the number of steps for each slice and type."""
    smallest = np.full(graph.n_types, np.inf)
    np.minimum.at(smallest, graph.edge_types, blocks[graph.arrays.offline])
    size = np.clip(graph.degrees / _DEGREE_OF_WHOLE_STEPS, _STEP, 1)
    wanted = rates / (smallest * size)
    excess = np.maximum((wanted * graph.degrees).sum(axis=1) / (graph.n_edges + _SPARE_WORK), 1)
    return np.ceil(wanted / np.minimum(excess[:, None], 1 / size) * (1 - 1e-9)).astype(np.int64)


def time_grid_of(graph: TypeGraph, remaining: RemainingRates, levels: Levels) -> TimeGrid:
    if remaining.ordered:
        return _ordered_grid(graph, len(levels.price))
    bounds = _bounds(graph)
    ahead = _ahead_at(remaining.ahead, bounds)
    rates = np.maximum(-np.diff(ahead, axis=0), 0)
    counts = _step_counts(graph, rates, levels.block).ravel()
    cell = np.repeat(np.arange(len(counts)), counts)
    # Spread each type's steps over the slice, in an order that owes nothing to how the types are numbered.
    within = (np.arange(len(cell)) - (np.cumsum(counts) - counts)[cell] + cell * _GOLDEN % 1) / counts[cell]
    cell = cell[np.argsort(cell // graph.n_types + within, kind="stable")]
    slices, types = np.divmod(cell, graph.n_types)
    start = row_starts(slices, _SLICES)
    return TimeGrid(bounds, start, types.astype(np.uint32), rates.ravel()[cell] / counts[cell], ahead)


class FieldFit(NamedTuple):
    """The result of one fit, from which the next one starts."""

    price: Floats  # Bounds × levels. A price includes the weight that the place holds.
    survival: Floats  # For each vertex, the chance that a place like its next one is left at the end.
    lists: Preferences


class FieldPlan(NamedTuple):
    """What all the episodes of a problem share, from `field_plan`."""

    remaining: RemainingRates
    grid: TimeGrid
    unit: bool  # Whether every capacity is 1.
    replaces: bool
    heaviest: Floats
    capacity: Ints
    max_levels: int
    initial: FieldFit
    step_size: float  # How far a refit moves the prices towards those that its pass finds.
    max_rise: float  # A pass counts a price's rise as at most the larger of this and the price itself.
    keeps_order: bool = False  # Whether a forward pass ranks the neighbours only in its first slice.
    refit_grading: float = GRADING


class FieldClock(NamedTuple):
    """The episode's position on the time grid. Each field but `due` holds one number."""

    slice: Ints
    fitted: Floats  # The progress at the last fit. The slice's first row of prices belongs to that moment.
    share: Floats  # The share of the way from that row to the next.
    refits: Ints
    due: Floats  # The two numbers that `refit_is_due` keeps.


class FieldMemory(NamedTuple):
    """The mean-field prices during an episode, from `field_memory`."""

    scale: Floats  # A factor on each type's rate, which the next fit reads.
    part: Floats  # For each type, the share of its arrivals in the present slice that was still ahead at the last fit.
    fit: FieldFit
    chance: Floats  # Laid out as the price is.
    levels: Levels
    left: Ints  # Each vertex's places at the last fit, less the matches since that are likely to stay.
    held: Held
    ranking: LevelRanking
    clock: FieldClock


@inline
def _set_floors(state: State, plan: FieldPlan, memory: FieldMemory, offline: int) -> None:
    """Set each level's final price to the weight that it holds, and raise its earlier prices to at least that."""
    levels = memory.levels
    held = memory.held
    price = memory.fit.price
    group_held(state, offline, plan.heaviest[offline], held)
    first = signed(levels.start[offline])
    group = GROUPS
    passed = 0.0
    for level in range(levels.used[offline]):
        while group >= 0 and passed < (level + 0.5) * levels.block[offline]:
            group -= 1
            passed += held.edges[max(group, 0)]
        floor = price[-1, first + level] = held.weight[group] if group >= 0 else 0.0
        for bound in range(memory.clock.slice[0], len(price)):
            price[bound, first + level] = max(price[bound, first + level], floor)


@inline
def rebuild_levels(state: State, plan: FieldPlan, memory: FieldMemory) -> None:
    """Share out the places that are left among the levels, and carry each place's prices over."""
    levels = memory.levels
    price = memory.fit.price
    now = memory.clock.slice[0]
    for offline in range(len(state.bar)):
        places = state.capacity[offline] if plan.replaces else room(state, offline)
        count, block = divide(places, levels.limit)
        filled = places - memory.left[offline]
        if not state.unit and (filled or levels.block[offline] > 1):
            for bound in range(now, len(price) - 1):
                for level in range(count - 1, -1, -1):  # Downwards, since a level reads only those below it.
                    old = price_of_place(price[bound], levels, offline, (level + 0.5) * block + 0.5 - filled)
                    price[bound, levels.start[offline] + level] = old
        levels.used[offline] = count
        levels.block[offline] = block
        memory.left[offline] = places
        if plan.replaces:
            _set_floors(state, plan, memory, offline)
    fill_chances(levels, memory.left, memory.chance[now])


@kernel
def run_pass(
    graph: GraphArrays, plan: FieldPlan, memory: FieldMemory, gone: int, forward: bool, step_size: float
) -> float:
    """Run one pass over the steps from number `gone` on, and move the stored values towards the new ones.

    They move `step_size` of the way. Return the sum of the absolute differences between the stored and new values.
    """
    grid = plan.grid
    levels = memory.levels
    lists = memory.fit.lists
    now = memory.clock.slice[0]
    moving, stored = (levels.chance, memory.chance) if forward else (levels.price, memory.fit.price)
    fixed, given = (levels.price, memory.fit.price) if forward else (levels.chance, memory.chance)
    slices = len(grid.bounds) - 1
    ordered = plan.remaining.ordered
    gap = 0.0
    copy_into(moving, stored[now if forward else slices])
    for done in range(slices - now):
        index = now + done if forward else slices - 1 - done
        first = max(signed(grid.start[index]), gone)
        end = signed(grid.start[index + 1])
        # A single turn uses the chances before it and the prices after it. Other steps use the slice's middle.
        late = 1.0 * forward if ordered and end - first == 1 else 0.5
        for level in range(len(fixed)):
            fixed[level] = (1 - late) * given[index, level] + late * given[index + 1, level]
        for number in range(end - first):
            at = first + number if forward else end - 1 - number
            type_index = grid.type[at]
            rate = grid.rate[at] * (memory.part[type_index] if index == now else 1.0) * memory.scale[type_index]
            if forward and plan.keeps_order:
                step_in_order(graph, levels, lists, type_index, rate, done == 0)
            elif plan.unit:
                step_unit(graph, levels, lists, type_index, rate, forward)
            else:
                edge = graph.start[type_index]
                length = signed(lists.length[type_index])
                step_levels(levels, memory.ranking, lists.offline[edge:], lists.weight[edge:], length, rate, forward)
        row = stored[index + forward]
        for level in range(len(row)):
            change = moving[level] - row[level]
            row[level] += step_size * (change if forward else min(change, max(row[level], plan.max_rise)))
            gap += abs(change)
    return gap


@kernel
def record_survival(memory: FieldMemory) -> None:
    levels = memory.levels
    floor = memory.fit.price[-1]
    for offline in range(len(levels.used)):
        top = top_level(levels, offline)
        total = 0.0
        for level in range(signed(levels.start[offline]), top + 1):
            total += memory.chance[-1, level] * (floor[level] <= floor[top])
        memory.fit.survival[offline] = min(total, 1.0)
