"""What hindsight says of single decisions, and of one more place at a vertex."""

import numpy as np

from osm_gym.arrivals.episodes import Episodes
from osm_gym.engine.problem import Problem
from osm_gym.engine.state import SKIP, State, apply_action, clear, new_state
from osm_gym.graphs.type_graph import GraphArrays, TypeGraph
from osm_gym.offline.matching.incremental_optimum import Rest, advance_rest, new_rest, open_rest
from osm_gym.offline.optimum import Hindsight
from osm_gym.support.arrays import Floats, Indices, Ints, signed
from osm_gym.support.compiled import kernel

_ROUNDING = 1e-12  # Of the heaviest weight.


@kernel
def _regrets_into(graph: GraphArrays, state: State, rest: Rest, episodes: Episodes, edges: Ints, out: Floats) -> None:
    for index in range(len(episodes.start) - 1):
        clear(state)
        open_rest(rest, episodes.types[episodes.start[index] : episodes.start[index + 1]])
        for step in range(episodes.start[index], episodes.start[index + 1]):
            edge = edges[step]
            vertex = -1
            weight = bar = gain = 0.0
            if edge != SKIP:
                vertex = signed(graph.offline[edge])
                weight = graph.weight[edge]
                bar = state.bar[vertex]
                gain = apply_action(graph, state, edge).reward
            out[step] = advance_rest(rest, signed(episodes.types[step]), vertex, weight, bar) - gain


def regrets(problem: Problem, episodes: Episodes, edges: Ints) -> Floats:
    """By how much each decision lowered the best total still within reach. Nothing may come back."""
    graph = problem.graph
    known = episodes.types < graph.n_types
    found = np.zeros(np.count_nonzero(known))
    rest = new_rest(problem.hindsight, problem.free_disposal)
    _regrets_into(graph.arrays, new_state(problem), rest, episodes.only(known), edges[known], found)
    result = np.zeros(len(edges))
    result[known] = np.where(found > _ROUNDING * graph.arrays.weight.max(initial=0), found, 0)
    return result


def _least_prices(graph: TypeGraph, types: Indices, edges: Ints) -> Floats:
    """The gain of the best alternating path from each vertex, given an optimum's edges. By Bellman and Ford."""
    weight, offline = graph.arrays.weight, graph.arrays.offline
    matched = np.unique(edges[edges >= 0])
    prices = np.zeros(graph.n_offline)
    for _ in range(graph.n_offline + 1):
        cost = np.full(graph.n_types + 1, np.inf)  # Of freeing one arrival of each type.
        np.minimum.at(cost, graph.edge_types[matched], weight[matched] - prices[offline[matched]])
        cost[types[edges < 0]] = 0
        before = prices.copy()
        np.maximum.at(prices, offline, weight - cost[graph.edge_types])
        if (prices - before).max() <= _ROUNDING * weight.max(initial=0):
            break
    return prices


def place_values(hindsight: Hindsight, episodes: Episodes) -> Floats:
    """What one more place at each vertex, alone, would add to these episodes' optima. On a fleet, one more unit."""
    if hindsight.graph.is_fleet:
        return np.maximum(hindsight.unit_values(episodes, [0])[0], 0) * (len(episodes.start) - 1)
    parts = (np.split(each, episodes.start[1:-1]) for each in (episodes.types, hindsight.assignment_of(episodes)))
    return np.sum([_least_prices(hindsight.graph, *part) for part in zip(*parts, strict=True)], axis=0)
