"""Rendering of the present arrival and the state, as text or as a picture."""

import math
from typing import Any, NamedTuple

import numpy as np

from osm_gym.engine.problem import Problem
from osm_gym.engine.state import SKIP, gain
from osm_gym.engine.view import NOBODY, View
from osm_gym.envs.stepping import Slot, arrival_at
from osm_gym.support.arrays import Floats
from osm_gym.support.figures import figure
from osm_gym.support.spans import span
from osm_gym.support.text import shorten

MODES = ("ansi", "rgb_array")
METADATA: dict[str, Any] = {"render_modes": list(MODES), "render_fps": 2}
_FREE, _TAKEN, _MATCHED = "#e08214", "#b0b0b0", "#2166ac"
_MAX_NEIGHBOURS = 10
_MAX_MATCHES = 8


class Neighbour(NamedTuple):
    offline: int
    label: str
    action: int | None
    gain: float
    share: float | None  # None where no LP is shown.
    room: int | None  # None where every capacity is 1.


class Scene(NamedTuple):
    title: str
    tally: str
    neighbours: list[Neighbour]  # Free ones first, by falling share.
    shown: int  # How many of them are listed.
    filled: Floats  # The part of each vertex's capacity that is taken.
    matches: list[str]  # The latest matches, newest first.


def _label(labels: tuple[str, ...], index: int) -> str:
    return shorten(labels[index], 20)


def _neighbours(problem: Problem, view: View, slot: Slot, type_index: int, taken: np.ndarray) -> list[Neighbour]:
    graph = problem.graph
    neighbours = []
    for edge in span(graph.arrays.start, type_index):
        offline = int(graph.arrays.offline[edge])
        neighbour = Neighbour(
            offline=offline,
            label=_label(graph.offline_labels, offline),
            action=view.action_for(problem, slot.memory, offline),
            gain=gain(graph.arrays, slot.state, edge),
            share=float(problem.shares[edge]) if view.shows_lp else None,
            room=None if slot.state.unit else int(graph._places[offline] - taken[offline]),
        )
        neighbours.append(neighbour)
    return sorted(neighbours, key=lambda one: (one.gain == 0, -(one.share or 0), -one.gain))


def _scene(problem: Problem, view: View, slot: Slot, step: int) -> Scene:
    graph = problem.graph
    arrival = arrival_at(slot.episode, step)
    known = 0 <= arrival.type < graph.n_types
    taken = slot.state.held > 0 if slot.state.unit else slot.state.taken
    neighbours = _neighbours(problem, view, slot, arrival.type, taken) if known else []
    title = "No arrivals are left" if arrival.type == NOBODY else f"Arrival {step + 1}"
    if arrival.type != NOBODY and view.reveals != "edges":
        label = _label(graph.type_labels, arrival.type) if known else "(not in the graph)"
        title += f" at t = {arrival.time:.3f}: type {label}"
    matches = [
        f"{_label(graph.type_labels, slot.episode.types[past])} → "
        f"{_label(graph.offline_labels, graph.arrays.offline[slot.edges[past]])} (+{slot.gains[past]:.3g})"
        for past in np.flatnonzero(slot.edges[:step] != SKIP)[::-1][:_MAX_MATCHES]
    ]
    tally = f"Reward {slot.state.held.sum():.6g}; {problem.model.describe_state(graph, slot.state)}"
    usual = np.maximum(graph._places, 1)
    filled = np.clip((taken + usual - graph._places) / usual, 0, 1)
    return Scene(title, tally, neighbours, min(len(neighbours), _MAX_NEIGHBOURS), filled, matches)


def _availability(neighbour: Neighbour) -> str:
    if neighbour.gain == 0:
        return "taken" if neighbour.room is None else "full"
    room = "" if neighbour.room is None else f"room {neighbour.room:,}, "
    return f"gain {neighbour.gain:.3g}, {room}" + (
        "not listed" if neighbour.action is None else f"action {neighbour.action}"
    )


def _more(scene: Scene) -> str:
    hidden = len(scene.neighbours) - scene.shown
    return f"and {hidden} more" if hidden else "" if scene.neighbours else "no neighbours"


def _text(scene: Scene) -> str:
    lines = [scene.title]
    width = max((len(one.label) for one in scene.neighbours), default=0)
    for one in scene.neighbours[: scene.shown]:
        share = "" if one.share is None else f"LP share {one.share:.3f} {'#' * round(20 * one.share):20} "
        lines.append(f"  {one.label:{width}}  {share}{_availability(one)}")
    if _more(scene):
        lines.append(f"  {_more(scene)}")
    lines.append(scene.tally)
    if len(scene.filled) <= 400:
        marks = np.where(scene.filled == 1, "#", np.where(scene.filled > 0, "+", "."))
        marks[[one.offline for one in scene.neighbours if one.gain]] = "o"
        lines += ["  " + "".join(marks[first : first + 50]) for first in range(0, len(marks), 50)]
        partly = "+ partly, " if "+" in marks else ""
        lines.append(f"  (# matched, {partly}. unmatched, o free neighbour)")
    return "\n".join([*lines, "Latest matches: " + (", ".join(scene.matches[:4]) or "none"), ""])


def _draw_neighbours(axes: Any, scene: Scene) -> None:
    shown = scene.neighbours[: scene.shown]
    has_lp = all(one.share is not None for one in shown)
    lengths = [one.share if has_lp else one.gain / (max(other.gain for other in shown) or 1) for one in shown]
    axes.barh(range(len(shown)), lengths, color=[_FREE if one.gain else _TAKEN for one in shown])
    for row, one in enumerate(shown):
        axes.text(0.99, row, _availability(one), ha="right", va="center", fontsize=8)
    axes.text(0.5, len(shown), _more(scene), ha="center", va="center", color="#555555")
    axes.set_yticks(range(len(shown)), [one.label for one in shown], fontsize=8)
    axes.set(xlim=(0, 1), ylim=(10.6, -0.6), xlabel="LP share" if has_lp else "Relative gain")
    axes.set_title("Its neighbours", fontsize=10)


def _draw_offline(axes: Any, scene: Scene) -> None:
    from matplotlib.colors import LinearSegmentedColormap

    side = math.ceil(math.sqrt(len(scene.filled)))
    cells = np.full(side * side, np.nan)
    cells[: len(scene.filled)] = scene.filled
    shades = LinearSegmentedColormap.from_list("filled", ["#e8e8e8", _MATCHED])
    axes.imshow(cells.reshape(side, side), cmap=shades, vmin=0, vmax=1)
    rows, columns = np.divmod([one.offline for one in scene.neighbours], side)
    colours = [_FREE if one.gain else _TAKEN for one in scene.neighbours]
    axes.scatter(columns, rows, s=max(4, (130 / side) ** 2), c=colours)
    axes.set_title("Offline vertices\n(blue: matched; dots: neighbours)", fontsize=10)
    axes.set_axis_off()


def _picture(scene: Scene) -> np.ndarray:
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    with figure(9.6, 4.8, layout=None) as drawing:
        drawing.text(0.02, 0.93, scene.title, fontsize=14, weight="bold")
        drawing.text(0.02, 0.87, scene.tally)
        _draw_neighbours(drawing.add_axes((0.14, 0.11, 0.29, 0.66)), scene)
        _draw_offline(drawing.add_axes((0.46, 0.11, 0.29, 0.62)), scene)
        drawing.text(0.77, 0.785, "Latest matches")
        drawing.text(0.77, 0.75, "\n".join(scene.matches), va="top", fontsize=8, linespacing=2)
        canvas = FigureCanvasAgg(drawing)
        canvas.draw()
        return np.array(canvas.buffer_rgba())[:, :, :3].copy()


def render(mode: str, problem: Problem, view: View, slot: Slot, step: int) -> Any:
    scene = _scene(problem, view, slot, step)
    return _text(scene) if mode == "ansi" else _picture(scene)
