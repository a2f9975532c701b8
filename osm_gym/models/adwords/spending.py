"""How fast the budgets are spent over the course of an episode, for reports."""

import numpy as np

from osm_gym.arrivals.episodes import Episodes
from osm_gym.engine.model import HOURS, Measure, Occupancy
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.models.matching.occupancy import MAX_WATCHED
from osm_gym.support.arrays import Floats, Ints


def _largest_budgets(graph: TypeGraph) -> Ints:
    assert graph.budgets is not None
    order = np.argsort(-graph.budgets, kind="stable")
    return order[graph.budgets[order] > 0][:MAX_WATCHED]


def _spent_shares(graph: TypeGraph, episodes: Episodes, edges: Ints) -> dict[str, Floats]:
    """Sum, over the episodes, the share that is spent by each time of HOURS, in the layout of `Cell.spent`."""
    budgets = graph.budgets
    assert budgets is not None
    watched = _largest_budgets(graph)
    shares = np.zeros((1 + len(watched), len(HOURS)))
    for first, stop in zip(episodes.start[:-1], episodes.start[1:], strict=True):
        steps = first + np.flatnonzero(edges[first:stop] >= 0)
        cells = graph.arrays.offline[edges[steps]].astype(np.int64) * len(HOURS)
        cells += np.searchsorted(HOURS, episodes.times[steps])
        bids = np.bincount(cells, graph.arrays.weight[edges[steps]], graph.n_offline * len(HOURS))
        spent = np.minimum(bids.reshape(-1, len(HOURS)).cumsum(axis=1), budgets[:, None])
        shares[0] += spent.sum(axis=0) / budgets.sum()
        shares[1:] += spent[watched] / budgets[watched, None]
    return {"spent": shares.ravel()}


_SPENT = Measure("How fast the budgets are spent", "The largest budgets", "Mean share spent", "Greys", is_share=True)
SPENDING = Occupancy({"spent": _SPENT}, _spent_shares, _largest_budgets, needs_log=False)
