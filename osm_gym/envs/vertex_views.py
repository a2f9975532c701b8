"""The two views in which an action is an offline vertex: with the LP, and with only the arrival's edges."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from osm_gym.engine.hooks import Hooks
from osm_gym.engine.problem import Problem
from osm_gym.engine.remaining_rates import RemainingRates, rate_ahead, remaining_rates_of
from osm_gym.engine.state import Arrival, State, gain, is_free, is_known, open_places, places_before, room
from osm_gym.engine.traits import FLEET_TRAITS
from osm_gym.envs.view import BIPARTITE, NO_EDGE, NOBODY, STOCHASTIC, View, ViewFunctions
from osm_gym.graphs.type_graph import GraphArrays, TypeGraph, find_edge
from osm_gym.support.arrays import Floats, Masks, Singles, sums_by
from osm_gym.support.compiled import copy_into, inline
from osm_gym.support.limits import MAX_ARRIVALS
from osm_gym.support.spans import span
from osm_gym.support.streams import Stream


@inline
def edge_to_vertex(graph: GraphArrays, memory: Any, type_index: int, action: int) -> int:
    edge = find_edge(graph.start, graph.offline, type_index, action)
    return edge if edge >= 0 else NO_EDGE


@inline
def write_state(graph: GraphArrays, state: State, type_index: int, floats: Singles, mask: Masks) -> None:
    """`held` and `gain` come first in the row. With capacities, `room` comes last."""
    n_offline = len(state.held)
    copy_into(floats, state.held)
    if is_known(graph, type_index):
        for edge in span(graph.start, type_index):
            floats[n_offline + graph.offline[edge]] = gain(graph, state, edge)
            mask[graph.offline[edge]] = is_free(graph, state, edge)
    if not state.unit:
        for offline in range(n_offline):
            floats[len(floats) - n_offline + offline] = room(state, offline)


class VertexView(View):
    def __init__(self, graph: TypeGraph, more: dict[str, Any], others: dict[str, spaces.Space]) -> None:
        """`more` are the float fields after `held` and `gain`, in the order in which they are written."""
        unit = graph.unit_capacities and not graph.is_fleet
        max_room = int(graph.capacities.sum() if graph.is_fleet else graph.capacities.max())
        max_matches = MAX_ARRIVALS if graph.is_fleet else max_room
        # A long sum of weights can round to just above their product.
        boxes = {
            "held": _weight_box(graph, 1 if unit else max_matches * (1 + 1e-6)),
            "gain": _weight_box(graph),
            **more,
        }
        if not unit:
            boxes["room"] = spaces.Box(0, max_room, (graph.n_offline,))
        self._fields = {}
        self.width = 0
        for name, box in boxes.items():
            self._fields[name] = (..., slice(self.width, self.width + box.shape[0]))
            self.width += box.shape[0]
        self.action_space = spaces.Discrete(graph.n_offline + 1)
        self.observation_space = spaces.Dict(
            {**boxes, **others, "action_mask": spaces.MultiBinary(graph.n_offline + 1)}
        )

    def observation(self, floats: Singles, masks: Masks, types: np.ndarray) -> Any:
        observation: dict[str, Any] = {name: floats[field] for name, field in self._fields.items()}
        observation["action_mask"] = masks.copy()
        return observation

    def gains(self, floats: Singles) -> Singles:
        return floats[self._fields["gain"]]


def _weight_box(graph: TypeGraph, times: float = 1) -> spaces.Box:
    return spaces.Box(0, np.float32(graph.arrays.weight.max() * times), (graph.n_offline,))


@inline
def _write_edges(
    graph: GraphArrays, state: State, plan: Any, memory: Any, arrival: Arrival, floats: Singles, mask: Masks
) -> None:
    write_state(graph, state, arrival.type, floats, mask)
    if is_known(graph, arrival.type):
        for edge in span(graph.start, arrival.type):
            floats[2 * len(state.held) + graph.offline[edge]] = graph.weight[edge]


class EdgesView(VertexView):
    functions = ViewFunctions(Hooks(), _write_edges, edge_to_vertex)
    env_id = BIPARTITE
    reveals = "edges"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem.graph, {"weight": _weight_box(problem.graph)}, {})


class _Masses(NamedTuple):
    offline: Floats  # x_j(t) / c_j
    type: Floats  # ρ_i(t)


class _Reference(NamedTuple):
    shares: Floats
    column_shares: Floats
    opening: _Masses
    remaining: RemainingRates


@inline
def _live_part(state: State, offline: int) -> float:
    """The part of a vertex that a free edge could take."""
    return 1.0 if state.unit else open_places(state, offline) / max(state.capacity[offline], 1)


@inline
def _live_share(graph: GraphArrays, state: State, reference: _Reference, edge: int) -> float:
    return reference.shares[edge] * _live_part(state, graph.offline[edge]) * is_free(graph, state, edge)


@inline
def _start_masses(reference: _Reference, masses: _Masses, rng: Stream) -> None:
    copy_into(masses.offline, reference.opening.offline)
    copy_into(masses.type, reference.opening.type)


@inline
def _update_masses(
    graph: GraphArrays, state: State, reference: _Reference, masses: _Masses, offline: int, old_bar: float
) -> None:
    masses.offline[offline] = 0
    part = old_part = part_a_place = 1.0
    if not state.unit:
        part = _live_part(state, offline)
        old_part = places_before(state, offline, old_bar) / state.capacity[offline]
        part_a_place = part / state.capacity[offline]
    for position in span(graph.column_start, offline):
        type_index = graph.column_type[position]
        share = reference.column_shares[position]
        weight = graph.column_weight[position]
        if weight > state.bar[offline]:
            masses.offline[offline] += share * graph.rate[type_index] * part_a_place
        lost = share * (old_part * (weight > old_bar) - part * (weight > state.bar[offline]))
        if lost > 0:
            mass = masses.type[type_index] - lost
            if mass < 1e-8:  # Add it up afresh, so that rounding leaves neither crumbs nor a false 0.
                mass = 0.0
                for edge in span(graph.start, type_index):
                    mass += _live_share(graph, state, reference, edge)
            masses.type[type_index] = mass


@inline
def _write_fractions(out: Singles, values: Floats) -> None:
    for index in range(len(values)):
        out[index] = min(values[index], 1.0)


@inline
def write_clock(remaining: RemainingRates, arrival: Arrival, floats: Singles) -> None:
    """`time`, and then any `rate_ahead`."""
    floats[0] = arrival.time
    if remaining.varies and arrival.type != NOBODY:
        for type_index in range(remaining.ahead.shape[1]):
            floats[1 + type_index] = rate_ahead(remaining, type_index, arrival)


def lp_boxes(problem: Problem) -> dict[str, Any]:
    graph = problem.graph
    remaining = remaining_rates_of(problem)
    sizes = {"lp_share": graph.n_offline, "lp_mass": graph.n_offline, "type_mass": graph.n_types, "time": 1}
    boxes = {name: spaces.Box(0, 1, (size,)) for name, size in sizes.items()}
    if remaining.varies:
        boxes["rate_ahead"] = spaces.Box(0, np.float32(remaining.ahead.max()), (graph.n_types,))
    return boxes


@inline
def _write_with_lp(
    graph: GraphArrays,
    state: State,
    reference: _Reference,
    masses: _Masses,
    arrival: Arrival,
    floats: Singles,
    mask: Masks,
) -> None:
    n_offline = len(state.held)
    write_state(graph, state, arrival.type, floats, mask)
    if is_known(graph, arrival.type):
        for edge in span(graph.start, arrival.type):
            floats[2 * n_offline + graph.offline[edge]] = min(_live_share(graph, state, reference, edge), 1.0)
    _write_fractions(floats[3 * n_offline :], masses.offline)
    _write_fractions(floats[4 * n_offline :], masses.type)
    write_clock(reference.remaining, arrival, floats[4 * n_offline + len(masses.type) :])


class LPView(VertexView):
    functions = ViewFunctions(Hooks(_start_masses, _update_masses), _write_with_lp, edge_to_vertex)
    env_id = STOCHASTIC
    reveals = "types"
    supports = FLEET_TRAITS  # Through `FleetLPView`.

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem.graph, lp_boxes(problem), {"arrival_type": spaces.Discrete(problem.graph.n_types)})

    def plan(self, problem: Problem) -> _Reference:
        graph = problem.graph
        shares = problem.shares
        offline_mass = sums_by(graph.arrays.offline, problem.x, graph.n_offline) / np.maximum(graph.capacities, 1)
        opening = _Masses(offline_mass, sums_by(graph.edge_types, shares, graph.n_types))
        return _Reference(shares, shares[graph.column_edges], opening, remaining_rates_of(problem))

    def memory(self, plan: _Reference) -> _Masses:
        return _Masses(plan.opening.offline.copy(), plan.opening.type.copy())

    def observation(self, floats: Singles, masks: Masks, types: np.ndarray) -> Any:
        observation = super().observation(floats, masks, types)
        observation["arrival_type"] = types
        return observation
