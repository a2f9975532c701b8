"""The prices of the AdWords LP, solved approximately inside a kernel, so that a policy can solve it during an episode.

Each type is shared among its advertisers in proportion to (w_ij (1 − μ_j))^k, and each price moves until its advertiser
spends just its budget, as in Sinkhorn's scaling. The power k doubles, and as it grows the prices approach the duals.
"""

from typing import NamedTuple

import numpy as np

from osm_gym.graphs.type_graph import GraphArrays, TypeGraph, best_weights
from osm_gym.support.arrays import Floats
from osm_gym.support.compiled import kernel
from osm_gym.support.spans import span

_POWERS = (4, 8, 16, 32, 64)
_SWEEPS = 32  # For each power.
_TINY = 1e-150  # The product of two such numbers is still positive.


class Duals(NamedTuple):
    """The input, the result and the workspace of `solve_duals`."""

    demand: Floats  # The arrivals of each type that are still expected.
    price: Floats  # μ_j
    scale: Floats  # (1 − μ_j)^k
    spending: Floats


def new_duals(graph: TypeGraph) -> Duals:
    return Duals(np.zeros(graph.n_types), *(np.zeros(graph.n_offline) for _ in range(3)))


def bid_powers(graph: TypeGraph) -> Floats:
    """Return each bid, as a share of the largest for its type, to each of the powers: powers × edges."""
    largest = best_weights(graph)
    return np.maximum((graph.arrays.weight / largest[graph.edge_types]) ** np.array(_POWERS)[:, None], _TINY)


@kernel
def solve_duals(graph: GraphArrays, powers: Floats, left: Floats, duals: Duals) -> None:
    """Write the price of a unit of each budget, given the budgets that are left and the demand."""
    demand, price, scale, spending = duals
    for offline in range(len(left)):
        scale[offline] = left[offline] > 0
    for sweep in range(len(powers) * _SWEEPS):
        power = powers[sweep // _SWEEPS]
        for offline in range(len(left)):
            spending[offline] = 0.0
            if sweep % _SWEEPS == 0 and left[offline] > 0:
                scale[offline] = max(scale[offline] ** 2, _TINY)
        for type_index in range(len(demand)):
            total = 0.0
            for edge in span(graph.start, type_index):
                total += power[edge] * scale[graph.offline[edge]]
            if total > 0:
                inverse = 1 / total
                for edge in span(graph.start, type_index):
                    share = power[edge] * scale[graph.offline[edge]] * inverse
                    spending[graph.offline[edge]] += share * demand[type_index] * graph.weight[edge]
        for offline in range(len(left)):
            if left[offline] > 0:
                scale[offline] = min(max(scale[offline] * left[offline] / max(spending[offline], _TINY), _TINY), 1.0)
    for offline in range(len(left)):
        price[offline] = 1 - scale[offline] ** (1 / _POWERS[-1])
