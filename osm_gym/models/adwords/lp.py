"""The AdWords LP, which bounds the hindsight optimum and gives the x that policies follow.

It maximises Σ w_ij x_ij, subject to Σ_j x_ij ≤ n_i and Σ_i w_ij x_ij ≤ B_j. With prices μ_j from 0 to 1, its dual is
Σ_j B_j μ_j + Σ_i n_i max_j w_ij (1 − μ_j). Any prices give an upper bound, so no solver's tolerance can spoil it.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from osm_gym.arrivals.episodes import Episodes
from osm_gym.engine.model import Hindsight
from osm_gym.graphs.type_graph import TypeGraph, largest_by_type
from osm_gym.support.arrays import Flags, Floats, Ints, sums_by
from osm_gym.support.highs import solve_lp

_GAP = 1e-9
_PREFERENCE = 1e-6  # A share of a bid, too small to do more than settle a tie.
_MAX_TIED_EDGES = 50_000  # With more, spreading x over them would take too long.
_EDGES_PER_ROUND = 3  # How many edges each type and each advertiser may add to the LP in one round.
_FEW_EDGES = 1_500  # An LP of up to this many edges is solved whole.


class Solution(NamedTuple):
    """A solution of the AdWords LP."""

    x: sparse.csr_array  # Types × advertisers.
    value: float
    upper_bound: float
    prices: Floats  # The dual price of a unit of each budget.


def _best_of_each(owners: Ints, scores: Floats) -> Ints:
    """Return the positions of each owner's few highest positive scores."""
    order = np.argsort(owners - 0.5 * scores / scores.max())
    sizes = np.bincount(owners)
    rank = np.arange(len(order)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return order[rank < _EDGES_PER_ROUND]


def _solve_on(
    types: Ints, offline: Ints, bids: Floats, counts: Floats, budgets: Floats, caps: Floats | None = None
) -> tuple[Floats, ...]:
    """Solve the LP on these edges. Return x, the types' dual values and the budgets' prices.

    An edge with a finite cap takes at most that much, and is slightly preferred.
    """
    # The variables are shares of the most that each edge could take, and each row's limit is 1, whatever the units.
    most = np.minimum(counts[types], budgets[offline] / bids)
    worth = most * bids
    rows = np.column_stack([types, len(counts) + offline]).ravel()
    entries = np.column_stack([most / counts[types], worth / budgets[offline]]).ravel()
    limits = np.concatenate([counts, budgets])
    matrix = sparse.csc_array((entries, rows, np.arange(0, len(rows) + 1, 2)), (len(limits), len(bids)))
    costs = -worth / worth.max()
    bounds: Any = 0, None
    if caps is not None:
        costs *= 1 + _PREFERENCE * np.isfinite(caps)
        bounds = np.column_stack([np.zeros(len(caps)), caps / most])
    options = {"presolve": False, "dual_feasibility_tolerance": _GAP, "primal_feasibility_tolerance": _GAP}
    solved = solve_lp("the AdWords LP", costs, matrix, np.ones(len(limits)), bounds=bounds, options=options)
    duals = -solved.ineqlin.marginals * worth.max() / np.where(limits > 0, limits, 1)
    type_values, prices = duals[: len(counts)], np.clip(duals[len(counts) :], 0, 1)
    # The solver cannot resolve the price of a budget that is tiny beside the others, so it is raised to fit the edges.
    is_limited = most < counts[types]
    np.maximum.at(prices, offline[is_limited], np.minimum(1 - type_values[types] / bids, 1)[is_limited])
    return np.maximum(solved.x, 0) * most, type_values, prices


def solve(graph: TypeGraph, counts: Floats) -> Solution:
    """Solve the LP for this many arrivals of each type.

    Few edges matter in a dense graph, so the LP starts with the best of them and adds those that its duals ask for.
    """
    budgets = graph.budgets
    assert budgets is not None
    types, offline, bids = graph.edge_types, graph.arrays.offline.astype(np.int64), graph.arrays.weight
    usable = (counts[types] > 0) & (budgets[offline] > 0)
    chosen: Flags = np.zeros(graph.n_edges, bool)
    x = np.zeros(graph.n_edges)
    type_values = np.zeros(graph.n_types)
    prices = np.zeros(graph.n_offline)
    while True:
        surplus = bids * (1 - prices[offline]) * usable
        best = largest_by_type(graph, surplus)
        value, bound = float(x @ bids), float(budgets @ prices + counts @ best)
        wanted = np.flatnonzero(usable & ~chosen & (surplus > type_values[types]))
        if bound <= value * (1 + _GAP) or not len(wanted):
            return Solution(graph.edge_matrix(x), min(value, bound), bound, np.where(budgets > 0, prices, 1))
        if len(wanted) > _FEW_EDGES:
            # Without the noise, equal bids would send every type to the same few advertisers.
            scores = (surplus - type_values[types])[wanted] * np.random.default_rng(0).uniform(0.999, 1, len(wanted))
            wanted = wanted[np.append(_best_of_each(types[wanted], scores), _best_of_each(offline[wanted], scores))]
        chosen[wanted] = True
        x[chosen], type_values, prices = _solve_on(types[chosen], offline[chosen], bids[chosen], counts, budgets)


def spread(graph: TypeGraph, solution: Solution) -> Solution:
    """Return an equally good solution for the rates, which shares each type as evenly as it can among tied edges.

    The simplex method uses as few edges as it can, so a policy that samples from its x would skip free neighbours.
    """
    budgets = graph.budgets
    assert budgets is not None
    types, offline, bids = graph.edge_types, graph.arrays.offline.astype(np.int64), graph.arrays.weight
    surplus = bids * (1 - solution.prices[offline])
    best = largest_by_type(graph, surplus)
    is_used = solution.x.data > 0
    is_tied = (graph.rates[types] > 0) & (budgets[offline] > 0) & (surplus >= best[types] - _GAP * bids)
    tied = np.flatnonzero(is_tied | is_used)
    if not is_used.sum() < len(tied) <= _MAX_TIED_EDGES:
        return solution
    by_type = graph.rates[types[tied]] / np.bincount(types[tied])[types[tied]]
    by_budget = budgets[offline[tied]] / bids[tied] / np.bincount(offline[tied])[offline[tied]]
    twice = np.tile(tied, 2)  # One copy of each edge is capped at an even share, and the other takes the rest.
    caps = np.append(np.minimum(by_type, by_budget), np.full(len(tied), np.inf))
    parts = _solve_on(types[twice], offline[twice], bids[twice], graph.rates, budgets, caps)[0]
    x = sums_by(twice, parts, graph.n_edges)
    return solution._replace(x=graph.edge_matrix(x), value=min(float(x @ bids), solution.upper_bound))


class LPBound(Hindsight):
    """The LP on each episode's counts. It stands in for the hindsight optimum, which is NP-hard."""

    exact = False
    why_inexact = "With budgets the hindsight optimum is NP-hard and only bounded, so no choice is known to be best."

    def optima(self, episodes: Episodes) -> Floats:
        n_types = self.graph.n_types
        bounds = np.zeros(len(episodes.start) - 1)
        for index in range(len(bounds)):
            types = episodes.types[episodes.start[index] : episodes.start[index + 1]]
            counts = np.bincount(types, minlength=n_types)[:n_types]
            bounds[index] = solve(self.graph, counts.astype(float)).upper_bound
        return bounds
