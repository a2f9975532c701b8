"""A scene as text or as a picture."""

import math
from typing import Any

import numpy as np

from osm_gym.engine.problem import Problem
from osm_gym.envs.scene import Neighbour, Scene, build_scene
from osm_gym.envs.slots import Slot
from osm_gym.envs.view import View
from osm_gym.support.figures import figure

MODES = ("ansi", "rgb_array")
METADATA: dict[str, Any] = {"render_modes": list(MODES), "render_fps": 2}
_FREE, _TAKEN, _MATCHED = "#e08214", "#b0b0b0", "#2166ac"


def _standing(neighbour: Neighbour) -> str:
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
    lines, width = [scene.title], max((len(one.label) for one in scene.neighbours), default=0)
    for one in scene.neighbours[: scene.shown]:
        share = "" if one.share is None else f"LP share {one.share:.3f} {'#' * round(20 * one.share):20} "
        lines.append(f"  {one.label:{width}}  {share}{_standing(one)}")
    if _more(scene):
        lines.append(f"  {_more(scene)}")
    lines.append(scene.tally)
    if len(scene.filled) <= 400:
        marks = np.where(scene.filled == 1, "#", np.where(scene.filled > 0, "+", "."))
        marks[[one.offline for one in scene.neighbours if one.gain]] = "o"
        lines += ["  " + "".join(marks[first : first + 50]) for first in range(0, len(marks), 50)]
        lines.append(f"  (# matched, {'+ partly, ' * bool('+' in marks)}. unmatched, o free neighbour)")
    return "\n".join([*lines, "Latest matches: " + (", ".join(scene.matches[:4]) or "none"), ""])


def _draw_neighbours(axes: Any, scene: Scene) -> None:
    shown = scene.neighbours[: scene.shown]
    has_lp = all(one.share is not None for one in shown)
    lengths = [one.share if has_lp else one.gain / (max(other.gain for other in shown) or 1) for one in shown]
    axes.barh(range(len(shown)), lengths, color=[_FREE if one.gain else _TAKEN for one in shown])
    for place, one in enumerate(shown):
        axes.text(0.99, place, _standing(one), ha="right", va="center", fontsize=8)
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

    with figure(9.6, 4.8, layout=None) as sheet:
        sheet.text(0.02, 0.93, scene.title, fontsize=14, weight="bold")
        sheet.text(0.02, 0.87, scene.tally)
        _draw_neighbours(sheet.add_axes((0.14, 0.11, 0.29, 0.66)), scene)
        _draw_offline(sheet.add_axes((0.46, 0.11, 0.29, 0.62)), scene)
        sheet.text(0.77, 0.785, "Latest matches")
        sheet.text(0.77, 0.75, "\n".join(scene.matches), va="top", fontsize=8, linespacing=2)
        canvas = FigureCanvasAgg(sheet)
        canvas.draw()
        return np.array(canvas.buffer_rgba())[:, :, :3].copy()


def render(mode: str, problem: Problem, view: View, slot: Slot, step: int) -> Any:
    scene = build_scene(problem, view, slot, step)
    return _text(scene) if mode == "ansi" else _picture(scene)
