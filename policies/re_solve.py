"""The re-solving policy, whose prices are the duals of the LP on expected demand."""

from typing import Any, ClassVar, NamedTuple

import numpy as np

from osm_gym.authoring import (
    Arrival,
    GraphArrays,
    Guarantee,
    Problem,
    Program,
    State,
    Stream,
    gain,
    gather_free,
    inline,
    uniform,
)
from osm_gym.engine.policy import Setting
from osm_gym.engine.remaining_rates import RemainingRates, rate_ahead, remaining_rates_of
from osm_gym.engine.traits import BUDGET_TRAITS
from osm_gym.models.adwords.duals import duals_plan, refit_duals, start_duals
from osm_gym.models.matching.prices.fluid import (
    FluidMemory,
    FluidPlan,
    fluid_memory,
    fluid_plan,
    fluid_price,
    refit_fluid,
    start_fluid,
)
from osm_gym.models.matching.prices.timing import GRADING, progress, refit_is_due
from osm_gym.support.arrays import Floats, Ints

from .pricing import PricedEdges, PricePolicy, largest_surplus, new_priced_edges

_PRIOR_ARRIVALS = 10  # The forecast counts as this many arrivals that came just as expected.
_TIE_BREAK = 1e-9  # A share of the weight, too small to do more than settle a tie.
_MIN_SOLVES = 4
_MAX_SOLVES = 48
_MAX_WORK = 2_000_000  # Limits solves × edges. Large graphs get fewer solves.


class _Plan(NamedTuple):
    lp: Any  # A `FluidPlan` or, with budgets, a `DualsPlan`.
    remaining: RemainingRates
    solves: int
    may_wait: bool


class _Memory(NamedTuple):
    lp: Any  # A `FluidMemory` or, with budgets, `Duals`.
    arrivals: Ints  # One number: the arrivals so far.
    due: Floats  # The two numbers that `refit_is_due` keeps.
    priced: PricedEdges


@inline
def _start_counting(memory: _Memory) -> None:
    memory.arrivals[0] = 0
    memory.due[:] = 0


@inline
def _solve_is_due(graph: GraphArrays, state: State, plan: _Plan, memory: _Memory, arrival: Arrival) -> bool:
    """Count the arrival, and tell whether it is time to solve the LP again."""
    # A type that the graph lacks says nothing about the demand for its vertices.
    memory.arrivals[0] += graph.rate[arrival.type] > 0 or graph.start[arrival.type] < graph.start[arrival.type + 1]
    return refit_is_due(memory.due, progress(plan.remaining, state, arrival), plan.solves, GRADING)


@inline
def _demand_factor(graph: GraphArrays, plan: _Plan, memory: _Memory, arrival: Arrival) -> float:
    """Return the ratio of the arrivals so far to those expected, shrunk towards 1."""
    expected = 0.0
    for type_index in range(len(graph.rate)):
        expected += graph.rate[type_index] - rate_ahead(plan.remaining, type_index, arrival)
    return (memory.arrivals[0] + _PRIOR_ARRIVALS) / (expected + _PRIOR_ARRIVALS)


@inline
def _start(plan: _Plan, memory: _Memory, rng: Stream) -> None:
    start_fluid(plan.lp, memory.lp)
    _start_counting(memory)


@inline
def _tie_preference(graph: GraphArrays, plan: FluidPlan, memory: FluidMemory, type_index: int, edge: int) -> float:
    """Return an edge's priority in a tie, from the LP's flows and spare room.

    The duals make all the options that the LP uses tie, including skipping.
    """
    solution = memory.solution
    offline = graph.offline[edge]
    could_do_better = graph.weight[edge] < plan.heaviest[offline]  # If not, there is nothing to wait for.
    return solution.share[edge] + solution.slack[offline] - solution.unserved[type_index] * could_do_better


@inline
def _decide(graph: GraphArrays, state: State, plan: _Plan, memory: _Memory, arrival: Arrival, rng: Stream) -> int:
    fluid, priced = memory.lp, memory.priced
    if _solve_is_due(graph, state, plan, memory, arrival):
        fluid.scale[:] = _demand_factor(graph, plan, memory, arrival)
        refit_fluid(graph, state, plan.lp, fluid, arrival)
    count = gather_free(graph, state, arrival.type, priced.urn)
    for index in range(count):
        edge = priced.urn.edge[index]
        tie_break = _TIE_BREAK * graph.weight[edge] * _tie_preference(graph, plan.lp, fluid, arrival.type, edge)
        priced.price[index] = fluid_price(graph, state, fluid, edge) - tie_break
    return largest_surplus(graph, state, priced, count, plan.may_wait)


@inline
def _start_on_budgets(plan: _Plan, memory: _Memory, rng: Stream) -> None:
    start_duals(plan.lp, memory.lp)
    _start_counting(memory)


@inline
def _decide_on_budgets(
    graph: GraphArrays, state: State, plan: _Plan, memory: _Memory, arrival: Arrival, rng: Stream
) -> int:
    """Decide where a price is for a unit of budget, so that an edge costs its gain times that."""
    duals, priced, budgets = memory.lp, memory.priced, state.budgets
    assert budgets is not None
    if _solve_is_due(graph, state, plan, memory, arrival):
        factor = _demand_factor(graph, plan, memory, arrival)
        for type_index in range(len(duals.demand)):
            duals.demand[type_index] = factor * rate_ahead(plan.remaining, type_index, arrival)
        duals.demand[arrival.type] += 1
        refit_duals(graph, plan.lp, budgets.left, duals)
    count = gather_free(graph, state, arrival.type, priced.urn)
    for index in range(count):
        edge = priced.urn.edge[index]
        priced.price[index] = (duals.price[graph.offline[edge]] - _TIE_BREAK * uniform(rng)) * gain(graph, state, edge)
    return largest_surplus(graph, state, priced, count, plan.may_wait)


class ReSolve(PricePolicy):
    """Re-solve takes the largest gain minus the vertex's dual price in the LP on the demand still expected.

    It solves the LP again during the episode. It scales the demand by how busy the episode has been, so it copes with
    wrong rates. The method is folklore of revenue management: see docs/prices.md.

    Args:
        greedy: Whether to take the largest gain where the policy would skip.
        solves: The most solves per episode, including the initial one. The default depends on the size of the graph.
    """

    name = "re-solve"
    guarantee = Guarantee(None, "no worst-case guarantee", "folklore of revenue management")
    supports = BUDGET_TRAITS
    known_settings: ClassVar = {"solves": Setting(1, 100_000, "the most solves per episode, including the initial one")}

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Program:
        solves = min(max(_MAX_WORK // problem.graph.n_edges, _MIN_SOLVES), _MAX_SOLVES)
        solves = int(self.chosen_settings.get("solves", solves))
        schedule = remaining_rates_of(problem), solves, problem.may_wait
        scratch = np.zeros(1, np.int64), np.zeros(2), new_priced_edges(problem.graph)
        if problem.graph.budgets is not None:
            duals = duals_plan(problem)
            memory = _Memory(duals.initial, *scratch)
            return Program(_decide_on_budgets, _Plan(duals, *schedule), memory, _start_on_budgets)
        fluid = fluid_plan(problem)
        return Program(_decide, _Plan(fluid, *schedule), _Memory(fluid_memory(fluid), *scratch), _start)
