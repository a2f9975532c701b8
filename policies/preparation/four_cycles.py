"""Removal of the 4-cycles of a flow in thirds that weaken the random lists. Every vertex keeps its total."""

import heapq
import itertools
from collections import defaultdict

import numpy as np

from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.support.arrays import Ints

from .flows import used_edges_by_type

Cycle = tuple[int, ...]  # Four edges, in order round the cycle.


def _four_cycles(graph: TypeGraph, flow: Ints) -> list[Cycle]:
    offline = graph.arrays.offline
    wedges = defaultdict(list)
    for row in used_edges_by_type(graph, flow):
        for one, other in itertools.combinations(row.tolist(), 2):
            wedges[offline[one], offline[other]].append((one, other))
    return [(a, b, d, c) for pairs in wedges.values() for (a, b), (c, d) in itertools.combinations(pairs, 2)]


def break_four_cycles(graph: TypeGraph, flow: Ints) -> Ints:
    """(2, 1, 1, 1) becomes (1, 2, 0, 2), and, only when none of those is left, (1, 1, 1, 1) becomes (2, 0, 2, 0)."""
    flow = flow.copy()
    through = defaultdict(list)
    queue: list[tuple[int, Cycle]] = []

    def total(cycle: Cycle) -> int:
        values = flow[list(cycle)]
        return int(values.sum()) if values.all() else 0

    def enqueue(cycle: Cycle) -> None:
        if total(cycle) in (4, 5):
            heapq.heappush(queue, (-total(cycle), cycle))

    for cycle in _four_cycles(graph, flow):
        enqueue(cycle)
        for edge in cycle:
            through[edge].append(cycle)
    while queue:
        priority, cycle = heapq.heappop(queue)
        if total(cycle) == -priority:
            edges = np.roll(cycle, -np.argmax(flow[list(cycle)]))
            flow[edges] = (1, 2, 0, 2) if total(cycle) == 5 else (2, 0, 2, 0)
            for edge in cycle:
                for neighbour in through[edge]:
                    enqueue(neighbour)
    return flow
