"""OnlineStochasticMatching-v0 on a fleet: the units that are away, and the present slice of the time-expanded LP."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from osm_gym.engine.hooks import Hooks, Memory
from osm_gym.engine.problem import Problem
from osm_gym.engine.remaining_rates import RemainingRates, remaining_rates_of
from osm_gym.engine.state import Arrival, is_free, is_known, slice_at
from osm_gym.envs.vertex_views import LPView, VertexView, edge_to_vertex, lp_boxes, write_clock, write_state
from osm_gym.envs.view import ViewFunctions
from osm_gym.graphs.type_graph import GraphArrays
from osm_gym.support.arrays import Floats, Masks, Singles, sums_by
from osm_gym.support.compiled import copy_into, inline
from osm_gym.support.spans import span


class _Slices(NamedTuple):
    """Each array has a row for each slice."""

    shares: Floats
    offline_mass: Floats  # The part of the slice's matches that leaves from each vertex.
    type_mass: Floats  # The part of each type's arrivals that is served.
    remaining: RemainingRates


@inline
def _write(
    graph: GraphArrays, state: Any, plan: _Slices, memory: Memory, arrival: Arrival, floats: Singles, mask: Masks
) -> None:
    n_offline = len(state.held)
    present = slice_at(len(plan.shares), arrival.time)
    write_state(graph, state, arrival.type, floats, mask)
    if is_known(graph, arrival.type):
        for edge in span(graph.start, arrival.type):
            floats[2 * n_offline + graph.offline[edge]] = plan.shares[present, edge] * is_free(graph, state, edge)
    copy_into(floats[3 * n_offline :], plan.offline_mass[present])
    copy_into(floats[4 * n_offline :], plan.type_mass[present])
    write_clock(plan.remaining, arrival, floats[4 * n_offline + len(graph.rate) :])
    copy_into(floats[len(floats) - 2 * n_offline :], state.fleet.en_route)


class FleetLPView(VertexView):
    functions = ViewFunctions(Hooks(), _write, edge_to_vertex)
    env_id = LPView.env_id
    reveals = LPView.reveals
    supports = LPView.supports

    def __init__(self, problem: Problem) -> None:
        graph = problem.graph
        vertices = graph.destination_vertices
        # HOME comes after the vertices, and then NEVER.
        self._destinations = np.where(vertices < 0, graph.n_offline - 1 - vertices, vertices)
        boxes = lp_boxes(problem) | {"en_route": spaces.Box(0, int(graph.capacities.sum()), (graph.n_offline,))}
        others = {"arrival_type": spaces.Discrete(graph.n_types), "destination": spaces.Discrete(graph.n_offline + 2)}
        super().__init__(graph, boxes, dict(others))

    def plan(self, problem: Problem) -> _Slices:
        graph = problem.graph
        solution = problem.fleet_lp
        leaving = np.array([sums_by(graph.arrays.offline, x, graph.n_offline) for x in solution.x])
        leaving /= np.maximum(leaving.sum(axis=1, keepdims=True), 1e-300)
        served = np.array([sums_by(graph.edge_types, shares, graph.n_types) for shares in solution.shares])
        return _Slices(np.minimum(solution.shares, 1), leaving, np.minimum(served, 1), remaining_rates_of(problem))

    def observation(self, floats: Singles, masks: Masks, types: np.ndarray) -> Any:
        observation = super().observation(floats, masks, types)
        return observation | {"arrival_type": types, "destination": self._destinations[types]}
