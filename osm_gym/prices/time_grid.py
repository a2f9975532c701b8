"""The episode to come, as mean-field sees it: slices of time, and in each a list of steps.

A step is a chance that one type arrives. Under ordered arrivals the steps are the turns. Otherwise a type's rate in
a slice is cut into steps small enough that none can fill a vertex alone.
"""

from typing import NamedTuple

import numpy as np

from osm_gym.engine.remaining_rates import RemainingRates
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.prices.timing import graded_bounds
from osm_gym.support.arrays import Floats, Indices, row_starts

_SLICES = 8
_MAX_ORDERED_SLICES = 64
_TABLE_SIZE = 2**21  # Ordered arrivals get fewer slices where slices × places would exceed this.
_MAX_STEP = 0.25  # In blocks of places.
_SPARE_WORK = 50_000  # The edges that a slice may touch, beyond twice the graph's own.
_GOLDEN = (5**0.5 - 1) / 2


class TimeGrid(NamedTuple):
    bounds: Floats  # The progress at which each slice begins, and then 1.
    start: Indices  # Slice s has the steps start[s] to start[s + 1] - 1.
    type: Indices
    rate: Floats


def _ordered_grid(graph: TypeGraph, n_levels: int) -> TimeGrid:
    slices = min(graph.n_types, _MAX_ORDERED_SLICES, max(_TABLE_SIZE // (n_levels + 1), _SLICES))
    start = (np.arange(slices + 1) * graph.n_types // slices).astype(np.uint32)
    return TimeGrid(start / graph.n_types, start, np.arange(graph.n_types, dtype=np.uint32), np.array(graph.rates))


def _slice_rates(ahead: Floats, bounds: Floats) -> Floats:
    """Slices × types."""
    periods = len(ahead) - 1
    totals = ahead.sum(axis=1)
    position = np.interp(bounds, 1 - totals / totals[0], np.arange(periods + 1))
    period = np.minimum(position.astype(int), periods - 1)
    part = (position - period)[:, None]
    return np.maximum(-np.diff(ahead[period] * (1 - part) + ahead[period + 1] * part, axis=0), 0)


def time_grid_of(graph: TypeGraph, remaining: RemainingRates, blocks: Floats, n_levels: int) -> TimeGrid:
    """`blocks` is the number of places in each vertex's levels."""
    if remaining.ordered:
        return _ordered_grid(graph, n_levels)
    bounds = graded_bounds(_SLICES)
    rates = _slice_rates(remaining.ahead, bounds)
    smallest = np.full(graph.n_types, np.inf)
    np.minimum.at(smallest, graph.edge_types, blocks[graph.arrays.offline])
    wanted = rates / (smallest * _MAX_STEP)
    excess = np.maximum((wanted * graph.degrees).sum(axis=1) / (graph.n_edges + _SPARE_WORK), 1)
    counts = np.ceil(wanted / excess[:, None] * (1 - 1e-9)).astype(np.int64).ravel()
    cell = np.repeat(np.arange(len(counts)), counts)
    # Spread each type's steps over the slice, in an order that owes nothing to how the types are numbered.
    within = (np.arange(len(cell)) - (np.cumsum(counts) - counts)[cell] + cell * _GOLDEN % 1) / counts[cell]
    cell = cell[np.argsort(cell // graph.n_types + within, kind="stable")]
    slices, types = np.divmod(cell, graph.n_types)
    return TimeGrid(bounds, row_starts(slices, _SLICES), types.astype(np.uint32), rates.ravel()[cell] / counts[cell])
