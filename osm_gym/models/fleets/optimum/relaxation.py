"""The LP that bounds one episode of a fleet whose units return to the vertex that they left.

It is the plain relaxation: each arrival is served at most once, and no vertex ever has fewer than 0 idle units.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from osm_gym.models.fleets.optimum.options import TripOptions, least_unit_values
from osm_gym.support.arrays import Flags, Floats, Ints
from osm_gym.support.highs import solve_lp

# HiGHS's tolerances are absolute, so the heaviest weight is scaled to each of these in turn, until the gap is met.
_HEAVIEST_COSTS = 1.0, 1e6
_GAP = 1e-9
# Beyond these, the balance equations are quicker: the mean segments that a trip spans, and the options.
_MAX_SPAN, _MAX_OPTIONS = 8, 30_000


class _Segments(NamedTuple):
    """The vertices' timelines, laid end to end. They are cut before each return, where idle units are fewest."""

    leaves: Ints  # For each option, the segment in which its unit leaves.
    returns: Ints  # For each option, the segment in which its unit is back, or -1.
    first: Flags  # For each segment, whether it begins its vertex's timeline.
    vertex: Ints  # For each segment.


def _takers(trips: TripOptions) -> Ints:
    """Return the arrival of each option."""
    return np.repeat(np.arange(len(trips.returns)), np.diff(trips.start))


def _segments(trips: TripOptions) -> _Segments:
    takers = _takers(trips)
    back = np.flatnonzero(trips.destination >= 0)
    vertex = np.concatenate([trips.destination[back], trips.origin])
    is_leaving = np.arange(len(vertex)) >= len(back)
    order = np.lexsort((is_leaving, np.concatenate([trips.returns[takers[back]], takers]), vertex))
    opens = np.diff(vertex[order], prepend=-1) != 0
    begins = opens | (~is_leaving[order] & np.roll(is_leaving[order], 1))
    segment = np.empty(len(order), np.int64)
    segment[order] = np.cumsum(begins) - 1
    returns = np.full(len(takers), -1)
    returns[back] = segment[: len(back)]
    return _Segments(segment[len(back) :], returns, opens[begins], vertex[order][begins])


def _balances(segments: _Segments, units: Ints) -> tuple[sparse.csr_array, Floats]:
    """Return the matrix and right-hand side of the balance equations, one for each segment.

    The columns are the options, and then the idle units that each segment passes on.
    """
    leaves, returns, first, vertex = segments
    back = np.flatnonzero(returns >= 0)
    cells = np.append(returns[back], leaves), np.append(back, np.arange(len(leaves)))
    taken = sparse.csr_array((np.repeat([-1.0, 1.0], [len(back), len(leaves)]), cells), (len(first), len(leaves)))
    passed = sparse.diags_array([np.ones(len(first)), ~first[1:] * -1.0], offsets=[0, -1])
    return sparse.hstack([taken, passed], format="csr"), np.where(first, units[vertex], 0.0)


def _served_once(trips: TripOptions, columns: int) -> sparse.csr_array:
    options = len(trips.edge)
    return sparse.csr_array((np.ones(options), (_takers(trips), np.arange(options))), (len(trips.returns), columns))


def _certified_bound(trips: TripOptions, surplus: Floats, units: Ints) -> float:
    """Return the value of the cheapest feasible dual that gives the arrivals `surplus`, which must not be negative.

    By weak duality this bounds the optimum, however inexact `surplus` is.
    """
    return float(surplus.sum() + units @ least_unit_values(trips, surplus, np.zeros(1, np.int64), len(units))[0])


def solve_relaxation(trips: TripOptions, units: Ints) -> tuple[float, Floats]:
    """Solve the LP by its balance equations, and return a bound on its value and each arrival's dual."""
    length = len(trips.returns)
    if len(trips.edge) == 0:
        return 0.0, np.zeros(length)
    balances, supplies = _balances(_segments(trips), units)
    once = _served_once(trips, balances.shape[1])
    found = []
    for heaviest in _HEAVIEST_COSTS:
        scale = trips.weight.max() / heaviest
        costs = np.pad(-trips.weight / scale, (0, len(supplies)))
        # Where units are scarce, the simplex method takes up to seven times as long.
        solved = solve_lp("an episode's LP", costs, once, np.ones(length), balances, supplies, method="highs-ipm")
        surplus = np.maximum(-solved.ineqlin.marginals * scale, 0)
        bound = _certified_bound(trips, surplus, units)
        found.append((bound, surplus))
        if bound <= -solved.fun * scale * (1 + _GAP):
            break
    return min(found, key=lambda pair: pair[0])


def _bound_by_units_away(trips: TripOptions, units: Ints) -> float | None:
    """Solve the LP with a limit on the units away in each segment. Return None where that form does not suit.

    It needs no variables for idle units, and no row where all the trips together fit, so it takes far fewer pivots.
    """
    is_back = trips.destination >= 0
    if not 0 < len(is_back) <= _MAX_OPTIONS or (trips.destination != trips.origin)[is_back].any():
        return None
    leaves, returns, first, vertex = _segments(trips)
    spans = np.where(is_back, returns, np.searchsorted(vertex, trips.origin, side="right")) - leaves
    if spans.mean() > _MAX_SPAN:
        return None
    start = np.append(0, np.cumsum(spans))
    rows = np.repeat(leaves - start[:-1], spans) + np.arange(start[-1])
    away = sparse.csc_array((np.ones(len(rows)), rows, start), (len(first), len(spans))).tocsr()
    may_bind = np.diff(away.indptr) > units[vertex]
    matrix = sparse.vstack([_served_once(trips, len(spans)), away[may_bind]])
    limits = np.append(np.ones(len(trips.returns)), units[vertex][may_bind])
    scale = trips.weight.max()
    # The limit of 1 on each option adds nothing, but gives the dual simplex method a feasible start.
    options = {"presolve": False}
    solved = solve_lp("an episode's LP", -trips.weight / scale, matrix, limits, bounds=(0, 1), options=options)
    length = len(trips.returns)
    duals = solved.ineqlin.marginals[:length] + np.bincount(_takers(trips), solved.upper.marginals, length)
    bound = _certified_bound(trips, np.maximum(-duals * scale, 0), units)
    return bound if bound <= -solved.fun * scale * (1 + _GAP) else None


def relaxation_bound(trips: TripOptions, units: Ints) -> float:
    """Return the bound of `solve_relaxation`, by the quicker of the LP's two forms."""
    bound = _bound_by_units_away(trips, units)
    return solve_relaxation(trips, units)[0] if bound is None else bound
