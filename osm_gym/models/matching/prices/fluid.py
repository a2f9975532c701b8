"""Fluid prices: the duals of the transportation LP on the expected demand ahead and the room that is left.

This LP is folklore of revenue management. The hindsight optimum's solver does the work, counting in whole numbers of
small parts of an arrival, and starting from the last duals. With free disposal each group of weights that a vertex
holds is one more type, whose only neighbour is that vertex.
"""

import copy
from typing import NamedTuple

import numpy as np

from osm_gym.engine.problem import Problem
from osm_gym.engine.remaining_rates import RemainingRates, rate_ahead, remaining_rates_of
from osm_gym.engine.state import Arrival, State, new_state, room
from osm_gym.graphs.type_graph import GraphArrays, TypeGraph, find_edge
from osm_gym.models.matching.optimum.assignment import Assignment, new_assignment, solve_counts
from osm_gym.models.matching.prices.held import GROUPS, Held, group_held, heaviest_edges, new_held, replaces
from osm_gym.models.matching.prices.timing import BEFORE_START
from osm_gym.support.arrays import Floats, Indices, row_starts, signed
from osm_gym.support.compiled import copy_into, inline, kernel
from osm_gym.support.spans import span

_PARTS = 2**20


class FluidSolution(NamedTuple):
    dual: Floats  # For each offline vertex, the dual of its constraint.
    slack: Floats  # For each offline vertex, the share of its room that the LP leaves unused.
    share: Floats  # For each edge, the share of its type's demand that goes along it.
    unserved: Floats  # For each type, the share that goes nowhere.


class FluidPlan(NamedTuple):
    """What all the episodes of a problem share, from `fluid_plan`."""

    remaining: RemainingRates
    replaces: bool
    heaviest: Floats
    holders: Indices  # Vertex j's held weights are the added types holders[j] to holders[j + 1] - 1.
    network: GraphArrays  # The graph with those types.
    initial: FluidSolution


class FluidMemory(NamedTuple):
    """The fluid LP's solution during an episode, from `fluid_memory`."""

    scale: Floats  # A factor on each type's rate, which the next solve reads.
    solution: FluidSolution
    assignment: Assignment
    held: Held


def _with_holders(graph: TypeGraph, owners: np.ndarray) -> GraphArrays:
    """Return the graph with one more type for each vertex in `owners`, whose only edge goes to that vertex."""
    arrays = graph.arrays
    if len(owners) == 0:
        return arrays
    n_types = graph.n_types + len(owners)
    rows = np.concatenate([graph.edge_types, np.arange(graph.n_types, n_types)]).astype(np.uint32)
    columns = np.concatenate([arrays.offline, owners]).astype(np.uint32)
    weights = np.concatenate([arrays.weight, np.zeros(len(owners))])
    by_column = np.argsort(columns, kind="stable")
    by_type = row_starts(rows, n_types), columns, weights, np.zeros(n_types)
    return GraphArrays(*by_type, row_starts(columns, graph.n_offline), rows[by_column], weights[by_column])


def fluid_memory(plan: FluidPlan) -> FluidMemory:
    network, initial = plan.network, plan.initial
    if plan.replaces:
        network = network._replace(weight=network.weight.copy(), column_weight=network.column_weight.copy())
    assignment = new_assignment(network, np.zeros(len(initial.dual), np.int64))
    assignment.order[:] = np.arange(len(assignment.order))
    return FluidMemory(np.ones(len(initial.unserved)), copy.deepcopy(initial), assignment, new_held())


def _solve_initial(problem: Problem) -> FluidPlan:
    graph = problem.graph
    disposal = replaces(problem)
    owners = np.repeat(np.arange(graph.n_offline), np.minimum(graph.capacities, GROUPS) * disposal)
    blank = FluidSolution(*map(np.zeros, (graph.n_offline, graph.n_offline, graph.n_edges, graph.n_types)))
    holders = row_starts(owners, graph.n_offline)
    network = _with_holders(graph, owners)
    plan = FluidPlan(remaining_rates_of(problem), disposal, heaviest_edges(graph), holders, network, blank)
    memory = fluid_memory(plan)
    refit_fluid(graph.arrays, new_state(problem), plan, memory, BEFORE_START)
    return plan._replace(initial=memory.solution)


def fluid_plan(problem: Problem) -> FluidPlan:
    """Return the plan with the fluid LP's solution before the episode. It is solved once per problem."""
    return problem.derived(_solve_initial)


@kernel
def start_fluid(plan: FluidPlan, memory: FluidMemory) -> None:
    """Restore the initial solution. Call this at the start of every episode."""
    for field in range(len(plan.initial)):
        copy_into(memory.solution[field], plan.initial[field])
    memory.scale[:] = 1


@inline
def _demand(plan: FluidPlan, memory: FluidMemory, type_index: int, arrival: Arrival) -> int:
    return int(memory.scale[type_index] * rate_ahead(plan.remaining, type_index, arrival) * _PARTS + 0.5)


@inline
def _add_held(state: State, plan: FluidPlan, memory: FluidMemory, offline: int) -> None:
    types, columns = memory.assignment.types, memory.assignment.offline
    held = memory.held
    group_held(state, offline, plan.heaviest[offline], held)
    group = 0
    for holder in span(plan.holders, offline):
        while group < GROUPS and held.edges[group] == 0:
            group += 1
        count, weight = (held.edges[group], held.weight[group]) if group < GROUPS else (0.0, 0.0)
        group += 1
        added = len(memory.scale) + holder
        types.spare[added] = int(count) * _PARTS
        types.weight[types.start[added]] = weight
        columns.weight[signed(columns.start[offline + 1]) + holder - signed(plan.holders[offline + 1])] = weight


@kernel
def refit_fluid(graph: GraphArrays, state: State, plan: FluidPlan, memory: FluidMemory, arrival: Arrival) -> None:
    """Solve the LP for the arrivals after this one."""
    assignment, solution = memory.assignment, memory.solution
    types, supply = assignment.types, assignment.capacities
    for type_index in range(len(memory.scale)):
        types.spare[type_index] = _demand(plan, memory, type_index, arrival)
    for offline in range(len(supply)):
        supply[offline] = (state.capacity[offline] if plan.replaces else room(state, offline)) * _PARTS
        if plan.replaces:
            _add_held(state, plan, memory, offline)
    solve_counts(assignment, solution.dual, assignment.order)
    for offline in range(len(supply)):
        solution.dual[offline] = assignment.offline.dual[offline] if supply[offline] else 0.0
        solution.slack[offline] = assignment.offline.spare[offline] / max(supply[offline], 1)
    solution.share[:] = 0
    for type_index in range(len(memory.scale)):
        first = signed(types.start[type_index])
        demand = max(_demand(plan, memory, type_index, arrival), 1)
        solution.unserved[type_index] = types.spare[type_index] / demand
        for index in range(first, first + types.used[type_index]):
            edge = find_edge(graph.start, graph.offline, type_index, types.mates[index])
            solution.share[edge] = types.amounts[index] / demand


@inline
def fluid_price(graph: GraphArrays, state: State, memory: FluidMemory, edge: int) -> float:
    """Return the price of a free edge: its vertex's dual, less the weight that the match would dispose of.

    That weight is the vertex's bar, which the edge's gain already subtracts.
    """
    offline = graph.offline[edge]
    return max(memory.solution.dual[offline] - state.bar[offline], 0.0)
