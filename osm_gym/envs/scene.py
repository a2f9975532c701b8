"""What a rendering shows, worked out once for both the text and the picture."""

from typing import NamedTuple

import numpy as np

from osm_gym.engine.problem import Problem
from osm_gym.engine.state import SKIP, gain
from osm_gym.envs.slots import Slot, arrival_at
from osm_gym.envs.view import NOBODY, View
from osm_gym.support.arrays import Floats
from osm_gym.support.text import shorten

_MAX_NEIGHBOURS = 10
_MAX_MATCHES = 8


class Neighbour(NamedTuple):
    offline: int
    label: str
    action: int | None
    gain: float
    share: float | None  # None where the model has no LP.
    room: int | None  # None where every capacity is 1.


class Scene(NamedTuple):
    title: str
    tally: str
    neighbours: list[Neighbour]  # Free ones first, by falling share.
    shown: int  # How many of them are listed.
    filled: Floats  # The part of each vertex's capacity that is taken.
    matches: list[str]  # Newest first.


def _label(labels: tuple[str, ...], index: int) -> str:
    return shorten(labels[index], 20)


def build_scene(problem: Problem, view: View, slot: Slot, step: int) -> Scene:
    graph, arrival, has_lp = problem.graph, arrival_at(slot.episode, step), view.reveals != "edges"
    taken = slot.state.held > 0 if graph.unit_capacities else slot.state.taken
    neighbours, title = [], "No arrivals are left"
    if arrival.type != NOBODY:
        title = (
            f"Arrival {step + 1}"
            + has_lp * f" at t = {arrival.time:.3f}: type {_label(graph.type_labels, arrival.type)}"
        )
        for edge in range(*graph.arrays.start[arrival.type : arrival.type + 2]):
            offline, share = int(graph.arrays.offline[edge]), float(problem.shares[edge]) if has_lp else None
            action, value = view.action_for(problem, slot.memory, offline), gain(graph.arrays, slot.state, edge)
            left = None if graph.unit_capacities else int(graph.capacities[offline] - taken[offline])
            neighbours.append(Neighbour(offline, _label(graph.offline_labels, offline), action, value, share, left))
        neighbours.sort(key=lambda one: (one.gain == 0, -(one.share or 0), -one.gain))
    matches = [
        f"{_label(graph.type_labels, slot.episode.types[past])} → "
        f"{_label(graph.offline_labels, graph.arrays.offline[slot.edges[past]])} (+{slot.gains[past]:.3g})"
        for past in np.flatnonzero(slot.edges[:step] != SKIP)[::-1][:_MAX_MATCHES]
    ]
    places = "offline vertices matched" if graph.unit_capacities else "places taken"
    tally = f"Reward {slot.state.held.sum():.6g}; {taken.sum():,} of {graph.capacities.sum():,} {places}"
    filled = np.where(graph.capacities > 0, taken / np.maximum(graph.capacities, 1), 1.0)
    return Scene(title, tally, neighbours, min(len(neighbours), _MAX_NEIGHBOURS), filled, matches)
