"""The figures of an episode's course: arrivals and ratios by day, and what the model counts of the vertices."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from osm_gym.engine.model import HOURS, Measure
from osm_gym.evaluation.results.record import GraphRecord, LogRecord
from osm_gym.evaluation.results.statistics import ratios
from osm_gym.evaluation.results.summary import Line
from osm_gym.reports.plots import Curve, Plotter, drawn
from osm_gym.support.arrays import Floats
from osm_gym.support.text import shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_POINTS = 1_000
_NAMED_EPISODES = 6


def _measures(graph: GraphRecord) -> Mapping[str, Measure]:
    """Return the measures of occupancy that this graph's cells hold, by the name of their field."""
    occupancy = graph.model.occupancy
    return occupancy.measures if occupancy and graph.watched else {}


def _axis_label(graph: GraphRecord, measure: Measure) -> str:
    """Return a measure's label, in hours if an episode is a day."""
    is_a_day = graph.log and graph.log.whole_days
    return measure.axis_label.replace("24th of the episode", "hour") if is_a_day else measure.axis_label


def _time_axis(axes: Axes, log: LogRecord | None, *, one_day: bool = False) -> None:
    """Label an axis that spans an episode or, with `one_day`, a day of a long episode."""
    label = "Time in the episode"
    if log and (log.whole_days or (one_day and log.by_day)):
        label = "Time of day"
        axes.set_xticks(HOURS[::4], [f"{hour:02}:00" for hour in range(0, 25, 4)])
    elif log and log.by_day:
        label = "Days into the episode"
        days = np.arange(0, log.episode_days + 1, -(-log.episode_days // 7))
        axes.set_xticks(days / log.episode_days, list(map(str, days)))
    axes.set(xlim=(0, 1), xlabel=label)


def _arrivals(log: LogRecord, axes: Axes, _: Plotter) -> None:
    periods = len(log.expected)
    axes.stairs(log.observed, HOURS, fill=True, color="#c5ccd3", label="observed in the episodes played")
    expected = log.expected * periods / len(log.observed)
    edges = np.linspace(0, 1, periods + 1)
    axes.stairs(expected, edges, color="black", baseline=None, label="expected from the graph's rates")
    axes.set_ylim(0, 1.25 * max(log.observed.max(), expected.max(), 1e-9))
    step = " per hour" if log.by_day else "\nper 24th of the episode"
    axes.set(title="Expected and observed arrivals", ylabel=f"Mean arrivals{step}")
    axes.legend(fontsize=8, frameon=False, loc="upper left")
    _time_axis(axes, log, one_day=True)


def _rows(line: Line, measure: str) -> Floats:
    """Return a measure averaged over the training seeds, with a row for all vertices and one for each watched."""
    return np.mean([getattr(cell, measure) for cell in line.cells], axis=0).reshape(-1, len(HOURS))


def _overall(graph: GraphRecord, measure: str, axes: Axes, plotter: Plotter) -> None:
    times = (HOURS[1:] + HOURS[:-1]) / 2 if measure == "lost" else HOURS
    plotter.curves(axes, lambda line: (times, _rows(line, measure)[0, -len(times) :]), linewidth=1.8)
    shown = _measures(graph)[measure]
    axes.set(title=shown.overall_title, ylabel=_axis_label(graph, shown), ylim=(0, 1.02 if shown.is_share else None))
    _time_axis(axes, graph.log)


def _day_by_day(log: LogRecord, axes: Axes, plotter: Plotter) -> None:
    optima = plotter.section.graphs[0].optima
    names = log.episode_names
    size = -(-len(optima) // _MAX_POINTS)  # Episodes per point.
    starts = np.arange(0, len(optima), size)

    def points(line: Line) -> Curve:
        return starts, ratios(np.add.reduceat(line.rewards[0].mean(axis=0), starts), np.add.reduceat(optima, starts))

    plotter.curves(axes, points, linewidth=1.1, marker="." if len(starts) <= 60 else None)
    named = np.unique(np.linspace(0, len(names) - 1, _NAMED_EPISODES).round().astype(int))
    axes.set_xticks(named, [shorten(names[at], 16) for at in named])
    unit = "day" if log.week_starts else "episode"
    axes.set(title=f"Ratio {unit} by {unit}" + (f", in groups of {size}" if size > 1 else ""), ylabel="Ratio")
    axes.grid(alpha=0.25)


def _each_vertex(graph: GraphRecord, measure: str, line: Line, axes: Axes, plotter: Plotter) -> None:
    """Draw a heat map of one measure by vertex and time. The best and the worst policy share its colour scale."""
    from matplotlib.colors import PowerNorm

    watched = graph.watched
    rows = np.arange(len(watched) + 1)
    shown = _measures(graph)[measure]
    most = 1 if shown.is_share else max(_rows(one, measure)[1:].max() for one in _best_and_worst(plotter)) or 1
    # Units pile up at a few vertices, so a square-root scale keeps the small counts visible.
    scale = PowerNorm(1 if shown.is_share else 0.5, 0, most)
    mesh = axes.pcolormesh(HOURS, rows, _rows(line, measure)[1:, 1:], cmap=shown.colours, norm=scale, rasterized=True)
    axes.set_yticks(rows[:-1] + 0.5, [shorten(label, 24) for label in watched], fontsize=7)
    axes.set(
        ylim=(rows[-1], 0), ylabel="Offline vertex", title=f"{shown.by_vertex_title} under {shorten(line.label, 28)}"
    )
    axes.figure.colorbar(mesh, ax=axes, label=_axis_label(graph, shown), aspect=30)
    _time_axis(axes, graph.log)


def _best_and_worst(plotter: Plotter) -> list[Line]:
    ranked = plotter.section.ranked
    return list(dict.fromkeys([ranked[0], ranked[-1]]))


def day_figures(plotter: Plotter) -> list[tuple[str, str]]:
    """Draw the figures of a log or a fleet. Return the alternative text and the SVG of each."""
    graph = plotter.section.graphs[0]
    measures = _measures(graph)
    overall = [partial(_overall, graph, measure) for measure in measures]
    figures = []
    is_beside_arrivals = graph.log is not None and len(overall) == 1
    if overall and not is_beside_arrivals:
        titles = " and ".join(measure.overall_title for measure in measures.values()).capitalize()
        figures.append((f"{titles} over the episode", drawn(plotter, overall, 3.2)))
    if graph.log:
        plots = [partial(_arrivals, graph.log), *(overall if is_beside_arrivals else [])]
        figures.append(("Expected and observed arrivals", drawn(plotter, plots, 3.2)))
    if graph.log and graph.episodes > 1:
        figures.append(("Each policy's ratio day by day", drawn(plotter, [partial(_day_by_day, graph.log)], 3.4)))
    for measure in measures:
        plots = [partial(_each_vertex, graph, measure, line) for line in _best_and_worst(plotter)]
        what = f"{measures[measure].by_vertex_title} under the best and the worst policy"
        figures.append((what, drawn(plotter, plots, max(3.0, 1 + 0.12 * len(graph.watched)))))
    return figures
