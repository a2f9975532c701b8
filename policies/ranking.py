"""Ranking: put the offline vertices in one random order an episode, and take the first free neighbour."""

from typing import Any

import numpy as np

from osm_gym.authoring import (
    Arrival,
    GraphArrays,
    Guarantee,
    Policy,
    Problem,
    Program,
    State,
    Stream,
    below,
    inline,
    span,
)
from osm_gym.engine.choices import NO_KEY, edge_of, key_if_free
from osm_gym.support.arrays import Indices


@inline
def _shuffle(plan: Any, rank: Indices, rng: Stream) -> None:
    for offline in range(len(rank)):
        other = np.uint64(below(rng, offline + 1))
        rank[offline] = rank[other]
        rank[other] = offline


@inline
def _decide(graph: GraphArrays, state: State, plan: Any, rank: Indices, arrival: Arrival, rng: Stream) -> int:
    first = NO_KEY
    for edge in span(graph.start, arrival.type):
        first = min(first, key_if_free(graph, state, edge, rank[graph.offline[edge]]))
    return edge_of(first)


class Ranking(Policy):
    name = "ranking"
    guarantee = Guarantee(0.632, "adversarial, unweighted", "Karp, Vazirani and Vazirani, STOC 1990")
    uses_type_graph = False

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Program:
        return Program(_decide, memory=np.zeros(problem.graph.n_offline, np.uint32), start=_shuffle)
