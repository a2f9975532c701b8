"""By the mean-field fit, how much a place at j gains in worth when an arrival of type i comes."""

import numpy as np

from osm_gym.engine.problem import Problem
from osm_gym.engine.state import new_state
from osm_gym.graphs.type_graph import GraphArrays
from osm_gym.prices.calls import call
from osm_gym.prices.levels import sum_up
from osm_gym.prices.mean_field import field_memory, field_plan, refit_field
from osm_gym.prices.passes import FieldMemory
from osm_gym.prices.timing import OPENING
from osm_gym.support.arrays import Floats
from osm_gym.support.compiled import kernel
from osm_gym.support.spans import span

_FAINT = 1e-7  # The rate of a call that shows the slope of the prices, and leaves them all but unchanged.


@kernel
def _probe(graph: GraphArrays, memory: FieldMemory, first: int, end: int, stakes: Floats) -> None:
    levels = memory.levels
    for offline in range(len(levels.used)):
        sum_up(levels, offline)
    for type_index in range(first, end):
        for edge in span(graph.start, type_index):
            stakes[edge] = levels.mean_price[graph.offline[edge]]
        call(graph, levels, memory.fit.lists, type_index, _FAINT, False, False)
        for edge in span(graph.start, type_index):
            offline = graph.offline[edge]
            stakes[edge] = (levels.mean_price[offline] - stakes[edge]) / _FAINT if levels.used[offline] else 0.0


def initial_penalty(problem: Problem) -> Floats:
    """Slices × edges. Under ordered arrivals there is one row, with each edge at its own turn."""
    graph, plan = problem.graph, field_plan(problem)
    memory, table, ordered = field_memory(plan), plan.timetable, plan.remaining.ordered
    refit_field(graph.arrays, new_state(problem), plan, memory, OPENING, 1)
    stakes = np.zeros((1 if ordered else len(table.bounds) - 1, graph.n_edges))
    for index in range(len(table.bounds) - 1):
        memory.levels.chance[:] = memory.chance[index : index + 2].mean(axis=0)
        memory.levels.price[:] = plan.opening.price[index : index + 2].mean(axis=0)
        first, end = map(int, table.start[index : index + 2]) if ordered else (0, graph.n_types)
        _probe(graph.arrays, memory, first, end, stakes[0 if ordered else index])
    return stakes
