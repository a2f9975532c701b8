"""How many arrivals of each type are still expected, by the rates that a policy may know."""

from typing import NamedTuple

import numpy as np

from osm_gym.engine.problem import Problem
from osm_gym.engine.state import Arrival
from osm_gym.support.arrays import Floats
from osm_gym.support.compiled import inline


class Outlook(NamedTuple):
    ordered: bool
    varies: bool  # If not, every type has the same share of its rate ahead.
    ahead: Floats  # The expected arrivals from the start of each period on, and then 0: (periods + 1) × types.


def _outlook(problem: Problem) -> Outlook:
    graph, ordered = problem.graph, problem.arrivals.model == "ordered"
    by_period = graph.rates[None] if ordered else graph.period_rates.T
    ahead = np.vstack([np.cumsum(by_period[::-1], axis=0)[::-1], np.zeros(graph.n_types)])
    return Outlook(ordered, ordered or graph.periods > 1, np.ascontiguousarray(ahead))


def outlook_of(problem: Problem) -> Outlook:
    return problem.derived(_outlook)


@inline
def rate_ahead(outlook: Outlook, type_index: int, arrival: Arrival) -> float:
    """The expected arrivals of a type after this arrival."""
    if outlook.ordered:
        return outlook.ahead[0, type_index] * (type_index > arrival.type)
    position = arrival.time * (len(outlook.ahead) - 1)
    period = min(int(position), len(outlook.ahead) - 2)
    later = outlook.ahead[period + 1, type_index]
    return later + (period + 1 - position) * (outlook.ahead[period, type_index] - later)
