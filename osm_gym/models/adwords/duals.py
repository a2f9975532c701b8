"""The prices of the AdWords LP, solved approximately inside a kernel, so that a policy can solve it during an episode.

Each type is shared among its advertisers in proportion to (w_ij (1 − μ_j))^k, and each price moves until its advertiser
spends just its budget, as in Sinkhorn's scaling. The power k doubles, and as it grows the prices approach the duals.
"""

import math
from typing import NamedTuple

import numpy as np

from osm_gym.engine.problem import Problem
from osm_gym.graphs.type_graph import GraphArrays, best_weights
from osm_gym.support.arrays import Floats
from osm_gym.support.compiled import copy_into, inline, kernel
from osm_gym.support.spans import span

_POWERS = (4, 8, 16, 32, 64)
_FIRST_SWEEPS = 32  # For each power.
_LATER_SWEEPS = 24  # A later solve starts from the last prices, at the highest power.
_TINY = 1e-150  # The product of two such numbers is still positive.


class Duals(NamedTuple):
    """The input, the result and the workspace of `refit_duals`."""

    demand: Floats  # The arrivals of each type that are still expected.
    price: Floats  # μ_j
    scale: Floats  # (1 − μ_j)^k
    spending: Floats


class DualsPlan(NamedTuple):
    """What all the episodes of a problem share, from `duals_plan`."""

    powered_bids: Floats  # Each bid, as a share of the largest for its type, to the highest power.
    initial: Duals


@kernel
def _sweep(graph: GraphArrays, powered_bids: Floats, left: Floats, duals: Duals, sweeps: int) -> None:
    """Move the prices towards those at which no advertiser spends more than it has left."""
    demand, price, scale, spending = duals
    for offline in range(len(left)):
        scale[offline] *= left[offline] > 0
    for _ in range(sweeps):
        spending[:] = 0.0
        for type_index in range(len(demand)):
            total = 0.0
            for edge in span(graph.start, type_index):
                total += powered_bids[edge] * scale[graph.offline[edge]]
            if total > 0:
                inverse = 1 / total
                for edge in span(graph.start, type_index):
                    share = powered_bids[edge] * scale[graph.offline[edge]] * inverse
                    spending[graph.offline[edge]] += share * demand[type_index] * graph.weight[edge]
        for offline in range(len(left)):
            if left[offline] > 0:
                step = left[offline] / max(spending[offline], _TINY)
                step *= math.sqrt(step)  # Over-relaxation, since plain steps move the prices slowly at a high power.
                scale[offline] = min(max(scale[offline] * step, _TINY), 1.0)
    for offline in range(len(left)):
        price[offline] = 1 - scale[offline] ** (1 / _POWERS[-1])


def _solve_initial(problem: Problem) -> DualsPlan:
    graph = problem.graph
    relative_bids = graph.arrays.weight / best_weights(graph)[graph.edge_types]
    duals = Duals(np.array(graph.rates), *np.ones((3, graph.n_offline)))
    for power in _POWERS:
        powered_bids = np.maximum(relative_bids**power, _TINY)
        duals.scale[:] = np.maximum(duals.scale**2, _TINY)
        _sweep(graph.arrays, powered_bids, np.array(graph.budgets), duals, _FIRST_SWEEPS)
    return DualsPlan(powered_bids, duals)


def duals_plan(problem: Problem) -> DualsPlan:
    """Return the plan with the prices before the episode. They are solved once per problem."""
    return problem.derived(_solve_initial)


@inline
def start_duals(plan: DualsPlan, duals: Duals) -> None:
    """Restore the initial prices. Call this at the start of every episode."""
    copy_into(duals.price, plan.initial.price)
    copy_into(duals.scale, plan.initial.scale)


@inline
def refit_duals(graph: GraphArrays, plan: DualsPlan, left: Floats, duals: Duals) -> None:
    """Solve the LP again for these budgets and `duals.demand`, starting from the last prices."""
    _sweep(graph, plan.powered_bids, left, duals, _LATER_SWEEPS)
