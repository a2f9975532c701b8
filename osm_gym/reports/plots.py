"""The figures of a graph and of a pool. Every plot names its own policies."""

from __future__ import annotations

import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from osm_gym.reports import wording
from osm_gym.results.lines import Line, Section
from osm_gym.results.record import TIMELINE
from osm_gym.support.figures import figure
from osm_gym.support.text import counted, shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Curve = tuple[np.ndarray, np.ndarray]
_MAX_CURVES = 10  # Besides the baselines.
_LOG_SPAN = 8  # Values that span this factor get a logarithmic axis.
_MAX_TICKS = 12


@dataclass(frozen=True)
class Plotter:
    section: Section
    colours: dict[str, str]

    def name_rows(self, axes: Axes) -> None:
        lines = self.section.ranked
        axes.set_yticks(range(len(lines)), [shorten(wording.marked(line), 28) for line in lines], fontsize=9)
        axes.set_ylim(len(lines) - 0.5, -0.5)

    def curves(self, axes: Axes, points: Callable[[Line], Curve], **style: Any) -> None:
        """One for each of the best policies and the baselines, with a legend beside the plot."""
        ranked = self.section.ranked
        baselines = self.section.baselines.values()
        lines = [line for rank, line in enumerate(ranked) if rank < _MAX_CURVES or line in baselines]
        drawn = [
            axes.plot(*points(line), color=self.colours[line.label], zorder=3 - rank / 100, **style)[0]
            for rank, line in enumerate(lines)
        ]
        title = f"{len(lines)} of {len(ranked)} policies" if len(lines) < len(ranked) else None
        labels = [shorten(wording.marked(line), 24) for line in lines]
        where: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "borderaxespad": 0.2}
        axes.legend(drawn, labels, title=title, fontsize=8, title_fontsize=8, frameon=False, handlelength=1.2, **where)


def _intervals(axes: Axes, plotter: Plotter) -> None:
    section = plotter.section
    for rank, line in enumerate(section.ranked):
        value, low, high, caution, has_interval = line.ratio
        errors = [[value - low], [high - value]] if has_interval else None
        colour = plotter.colours[line.label]
        face = "white" if caution else colour
        axes.errorbar(value, rank, xerr=errors, fmt="o", color=colour, markerfacecolor=face, capsize=4, markersize=5)
    keys = ["hollow: no sound interval"] if any(line.ratio.caution for line in section.lines) else []
    if section.ceiling:
        ceiling = wording.ceiling_finding(section, section.ceiling)
        axes.axvline(ceiling.value, color="black", linestyle="--", linewidth=1)
        if ceiling.has_interval:
            axes.axvspan(ceiling.low, ceiling.high, color="black", alpha=0.08, linewidth=0)
        keys.append("dashed: ceiling")
    plotter.name_rows(axes)
    axes.set(title="Ratio, with 95% interval", xlabel="; ".join(keys))
    axes.grid(alpha=0.25)


def _distributions(axes: Axes, plotter: Plotter) -> None:
    for rank, line in enumerate(plotter.section.ranked):
        lowest, low, median, high, highest = np.percentile(line.rewards[0], [5, 25, 50, 75, 95])
        colour = plotter.colours[line.label]
        axes.plot([lowest, highest], [rank, rank], color=colour, linewidth=1)
        axes.plot([low, high], [rank, rank], color=colour, linewidth=7, solid_capstyle="butt")
        axes.plot(median, rank, "o", markersize=4, color="black", markerfacecolor="white")
    axes.axvline(np.median(plotter.section.graphs[0].optima), color="black", linestyle=":", linewidth=1)
    plotter.name_rows(axes)
    axes.set(title="Reward an episode", xlabel=f"5, 25, 50, 75, 95%\ndotted: median {wording.optimum(plotter.section)}")


def _losses(axes: Axes, plotter: Plotter) -> None:
    plotter.curves(axes, lambda line: (TIMELINE, line.loss_timeline), linewidth=1.8)
    target = "optimum" if plotter.section.exact else "bound"
    axes.set(title=f"Loss against the {target} so far", xlabel="Time in the episode", xlim=(0, 1))


def _profile(axes: Axes, plotter: Plotter) -> None:
    section = plotter.section
    ratios = np.array([line.graph_ratios for line in section.lines])
    shares = np.append(np.linspace(1, 0, len(section.graphs) + 1), 0)

    def points(line: Line) -> Curve:
        return np.concatenate([[ratios.min()], np.sort(line.graph_ratios), [ratios.max()]]), shares

    plotter.curves(axes, points, drawstyle="steps-post", linewidth=1.8)
    axes.set(title="Performance profile", xlabel="Ratio", ylabel="Share of graphs above this ratio")
    axes.grid(alpha=0.25)


def _against_value(series: list[Section], axes: Axes, plotter: Plotter) -> None:
    varied = [one for section in series if (one := section.graphs[0].varied)]
    is_numeric = not any(isinstance(one.value, str | bool) for one in varied)
    places = np.array([one.value for one in varied] if is_numeric else range(len(varied)), float)
    order = np.argsort(places)
    for label, colour in plotter.colours.items():
        found = [(places[at], line) for at in order for line in series[at].lines if line.label == label]
        if found:
            x, (values, lows, highs) = [at for at, _ in found], np.transpose([line.ratio[:3] for _, line in found])
            errors = np.array([values - lows, highs - values]) * [line.ratio.has_interval for _, line in found]
            axes.errorbar(x, values, errors, fmt="o-", color=colour, capsize=3, markersize=5, label=shorten(label, 30))
            unsound = [bool(line.ratio.caution) for _, line in found]
            axes.plot(np.compress(unsound, x), values[unsound], "o", color="white", markersize=3, zorder=5)
    if all(section.ceiling for section in series):
        ceilings = np.array([section.ceiling and section.ceiling.value for section in series])
        axes.plot(places[order], ceilings[order], "k--", linewidth=1, label=wording.CEILING)
    if places.min() > 0 and places.max() >= _LOG_SPAN * places.min():
        axes.set_xscale("log")
        axes.minorticks_off()
    if len(places) <= _MAX_TICKS or not is_numeric:
        axes.set_xticks(places, [f"{one.value:g}" if is_numeric else shorten(str(one.value), 20) for one in varied])
    where = counted(len(series[0].graphs), "pooled graph") if series[0].pooled else shorten(varied[0].series, 60)
    hollow = " (hollow: no sound interval)" if any(x.ratio.caution for one in series for x in one.lines) else ""
    axes.set(title=f"Ratio on {where}, with 95% intervals{hollow}", xlabel=varied[0].name, ylabel="Ratio")
    axes.legend(fontsize=8, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    axes.grid(alpha=0.25)


def drawn(plotter: Plotter, plots: Sequence[Callable[[Axes, Plotter], None]], height: float) -> str:
    """The plots side by side, as SVG."""
    buffer = io.StringIO()
    with figure(12, height) as sheet:
        for axes, plot in zip(sheet.subplots(1, len(plots), squeeze=False)[0], plots, strict=True):
            plot(axes, plotter)
        sheet.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return buffer.getvalue()


def ratio_figure(plotter: Plotter) -> tuple[str, str]:
    """What it shows, and the figure."""
    section = plotter.section
    height = max(3.2, 1.3 + 0.24 * len(section.lines))
    if len(section.graphs) > 1:
        return "Ratios and performance profile", drawn(plotter, [_intervals, _profile], height)
    plots = [_intervals, _distributions, _losses] if section.graphs[0].traced else [_intervals, _distributions]
    return "Ratios, reward distributions and loss over time", drawn(plotter, plots, height)


def sweep_figure(series: list[Section], colours: dict[str, str]) -> tuple[str, str]:
    plots = [partial(_against_value, series)]
    return "Ratio against the value that was varied", drawn(Plotter(series[0], colours), plots, 4.2)
