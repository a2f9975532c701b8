"""Ways of choosing among an arrival's edges that several policies share."""

from typing import NamedTuple

import numpy as np

from osm_gym.engine.state import SKIP, State, gain, is_free
from osm_gym.graphs.type_graph import GraphArrays, TypeGraph
from osm_gym.support.arrays import Floats, Indices, signed
from osm_gym.support.compiled import inline
from osm_gym.support.spans import span
from osm_gym.support.streams import Stream, below, uniform

NO_KEY = 2**63 - 1


class Urn(NamedTuple):
    """The edges of one arrival, and a chance for each."""

    edge: Indices
    chance: Floats


def new_urn(graph: TypeGraph) -> Urn:
    """An urn that is large enough for any arrival."""
    size = int(graph.degrees.max()) + 1
    return Urn(np.zeros(size, np.uint32), np.zeros(size))


@inline
def gather_free(graph: GraphArrays, state: State, type_index: int, urn: Urn) -> int:
    """Put the type's free edges first in the urn, and return their number."""
    count = 0
    for edge in span(graph.start, type_index):
        urn.edge[np.uint64(count)] = edge
        count += is_free(graph, state, edge)
    return count


@inline
def draw_edge(urn: Urn, count: int, rng: Stream) -> int:
    """One of the first `count` edges in proportion to its chance, or SKIP if all the chances are 0."""
    total = 0.0
    for index in range(count):
        total += urn.chance[index]
    target = uniform(rng) * total
    total = 0.0
    for index in range(count):
        total += urn.chance[index]
        if total > target:
            return signed(urn.edge[index])
    return SKIP


@inline
def if_free(graph: GraphArrays, state: State, edge: int) -> int:
    """The edge if it is free, and otherwise SKIP. It may be SKIP already."""
    return edge if edge >= 0 and is_free(graph, state, edge) else SKIP


@inline
def largest_gain(graph: GraphArrays, state: State, type_index: int, rng: Stream) -> int:
    """The free edge of largest gain, with ties at random."""
    best, ties = 0.0, 0
    for edge in span(graph.start, type_index):
        value = gain(graph, state, edge)
        ties = 1 if value > best else ties + (value == best)
        best = max(best, value)
    if best > 0:
        ties = below(rng, ties)
        for edge in span(graph.start, type_index):
            ties -= gain(graph, state, edge) == best
            if ties < 0:
                return edge
    return SKIP


@inline
def edge_key(edge: int, rank: int) -> int:
    """A number whose minimum is the edge of least rank, and then of least index. Finding it needs no branch."""
    return signed(rank) << 32 | edge


@inline
def key_if_free(graph: GraphArrays, state: State, edge: int, rank: int) -> int:
    """`edge_key` for a free edge, and NO_KEY for any other."""
    return edge_key(edge, rank) | NO_KEY * (not is_free(graph, state, edge))


@inline
def edge_of(key: int) -> int:
    """The edge in a key, or SKIP for NO_KEY."""
    return SKIP if key == NO_KEY else key & 0xFFFFFFFF
