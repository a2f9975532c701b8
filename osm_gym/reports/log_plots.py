"""The figures of a log: its arrivals over the day, the ratios day by day, and when the vertices fill up."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from osm_gym.reports.plots import Curve, Plotter, drawn
from osm_gym.results.lines import Line
from osm_gym.results.record import HOURS, LogRecord
from osm_gym.results.statistics import ratios
from osm_gym.support.arrays import Floats
from osm_gym.support.text import shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_POINTS = 1_000
_NAMED_EPISODES = 6


def _clock(axes: Axes, log: LogRecord) -> None:
    if log.week_starts:
        axes.set_xticks(HOURS[::4], [f"{hour:02}:00" for hour in range(0, 25, 4)])
    axes.set(xlim=(0, 1), xlabel="Time of day" if log.week_starts else "Time in the episode")


def _arrivals(log: LogRecord, axes: Axes, _: Plotter) -> None:
    periods = len(log.expected)
    axes.stairs(log.observed, HOURS, fill=True, color="#c5ccd3", label="real, on the episodes played")
    expected = log.expected * periods / len(log.observed)
    edges = np.linspace(0, 1, periods + 1)
    axes.stairs(expected, edges, color="black", baseline=None, label="fitted: the graph's rates")
    axes.set_ylim(0, 1.25 * max(log.observed.max(), expected.max(), 1e-9))
    axes.set(title="Fitted and real arrivals", ylabel="Mean arrivals " + ("an hour" if log.week_starts else "a 24th"))
    axes.legend(fontsize=8, frameon=False, loc="upper left")
    _clock(axes, log)


def _filled(line: Line) -> Floats:
    return np.mean([cell.filled for cell in line.cells], axis=0).reshape(-1, len(HOURS))


def _filling(log: LogRecord, axes: Axes, plotter: Plotter) -> None:
    plotter.curves(axes, lambda line: (HOURS, _filled(line)[0]), linewidth=1.8)
    axes.set(title="When the vertices fill up", ylabel="Mean share that are full", ylim=(0, 1.02))
    _clock(axes, log)


def _day_by_day(log: LogRecord, axes: Axes, plotter: Plotter) -> None:
    optima = plotter.section.graphs[0].optima
    names = log.episode_names
    size = -(-len(optima) // _MAX_POINTS)  # Episodes a point.
    starts = np.arange(0, len(optima), size)

    def points(line: Line) -> Curve:
        return starts, ratios(np.add.reduceat(line.rewards[0].mean(axis=0), starts), np.add.reduceat(optima, starts))

    plotter.curves(axes, points, linewidth=1.1, marker="." if len(starts) <= 60 else None)
    named = np.unique(np.linspace(0, len(names) - 1, _NAMED_EPISODES).round().astype(int))
    axes.set_xticks(named, [shorten(names[at], 16) for at in named])
    unit = "day" if log.week_starts else "episode"
    axes.set(title=f"Ratio {unit} by {unit}" + (f", in groups of {size}" if size > 1 else ""), ylabel="Ratio")
    axes.grid(alpha=0.25)


def _each_vertex(log: LogRecord, line: Line, axes: Axes, _: Plotter) -> None:
    rows = np.arange(len(log.watched) + 1)
    mesh = axes.pcolormesh(HOURS, rows, _filled(line)[1:, 1:], cmap="Greys", vmin=0, vmax=1, rasterized=True)
    axes.set_yticks(rows[:-1] + 0.5, [shorten(label, 24) for label in log.watched], fontsize=7)
    axes.set(ylim=(rows[-1], 0), title=f"The busiest vertices under {shorten(line.label, 28)}")
    axes.figure.colorbar(mesh, ax=axes, label="Share of episodes full", aspect=30)
    _clock(axes, log)


def log_figures(plotter: Plotter, log: LogRecord) -> list[tuple[str, str]]:
    """What each shows, and the figure."""
    ranked = plotter.section.ranked
    ends = [partial(_each_vertex, log, line) for line in dict.fromkeys([ranked[0], ranked[-1]])]
    day = drawn(plotter, [partial(_arrivals, log), partial(_filling, log)], 3.2)
    vertices = drawn(plotter, ends, max(3.0, 1 + 0.12 * len(log.watched)))
    return [
        ("Fitted against real arrivals, and when the vertices fill up", day),
        ("Each policy's ratio day by day", drawn(plotter, [partial(_day_by_day, log)], 3.4)),
        ("When each vertex fills up under the best and the worst policy", vertices),
    ]
