"""Price each place at what it will earn if it is kept, taking the offline vertices to fill independently."""

from typing import NamedTuple

import numpy as np

from osm_gym.authoring import Arrival, GraphArrays, Guarantee, Problem, Program, State, Stream, gather_free, inline
from osm_gym.prices.mean_field import (
    advance_field,
    field_memory,
    field_plan,
    field_price,
    pass_work,
    start_field,
    update_field,
)
from osm_gym.prices.passes import FieldMemory, FieldPlan

from .pricing import PricedEdges, PricePolicy, largest_surplus, new_priced_edges

# An episode may make passes worth this much `pass_work`, within these limits.
_WORK = 2.5e6
_MIN_FITS, _MAX_FITS, _MAX_PASSES = 8, 64, 2


class _Plan(NamedTuple):
    field: FieldPlan
    fits: int
    passes: int
    may_wait: bool


class _Memory(NamedTuple):
    field: FieldMemory
    priced: PricedEdges


@inline
def _start(plan: _Plan, memory: _Memory, rng: Stream) -> None:
    start_field(plan.field, memory.field)


@inline
def _update(graph: GraphArrays, state: State, plan: _Plan, memory: _Memory, offline: int, old_bar: float) -> None:
    update_field(state, plan.field, memory.field, offline)


@inline
def _decide(graph: GraphArrays, state: State, plan: _Plan, memory: _Memory, arrival: Arrival, rng: Stream) -> int:
    advance_field(graph, state, plan.field, memory.field, arrival, plan.fits, plan.passes)
    count = gather_free(graph, state, arrival.type, memory.priced.urn)
    for index in range(count):
        memory.priced.price[index] = field_price(graph, state, plan.field, memory.field, memory.priced.urn.edge[index])
    return largest_surplus(graph, state, memory.priced, count, plan.may_wait)


def _program(problem: Problem, fits: int, passes: int) -> Program:
    field = field_plan(problem)
    memory = _Memory(field_memory(field), new_priced_edges(problem.graph))
    return Program(_decide, _Plan(field, fits, passes, problem.may_wait), memory, _start, _update)


class MeanField(PricePolicy):
    """Mean-field prices, fitted again to the state during the episode: more often where the graph is small."""

    name = "mean-field"
    guarantee = Guarantee(None, "no worst-case guarantee", "this project")

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Program:
        passes = int(_WORK / pass_work(field_plan(problem)))
        fits = min(max(passes, _MIN_FITS), _MAX_FITS)
        return _program(problem, fits, min(max(passes // (4 * fits), 1), _MAX_PASSES))


class BidPrice(PricePolicy):
    """Mean-field prices, fitted once. They still follow the time and each vertex's own room."""

    name = "bid-price"
    guarantee = Guarantee(None, "no worst-case guarantee", "this project")

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Program:
        return _program(problem, fits=0, passes=0)
