"""The figures of a graph and of a pool. Every plot names its own policies."""

import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from osm_gym.reports import wording
from osm_gym.results.lines import Line, Section
from osm_gym.results.record import TIMELINE
from osm_gym.support.figures import figure
from osm_gym.support.text import shorten

_MAX_CURVES = 10  # Besides the baselines.


@dataclass(frozen=True)
class Painter:
    section: Section
    colours: dict[str, str]

    def name_rows(self, axes: Any) -> None:
        lines = self.section.ranked
        axes.set_yticks(range(len(lines)), [shorten(wording.marked(line), 28) for line in lines], fontsize=9)
        axes.set_ylim(len(lines) - 0.5, -0.5)

    def curves(self, axes: Any, points: Callable[[Line], tuple[Any, Any]], **style: Any) -> None:
        """One for each of the best policies and the baselines, with a legend beside the plot."""
        ranked, baselines = self.section.ranked, self.section.baselines.values()
        lines = [line for place, line in enumerate(ranked) if place < _MAX_CURVES or line in baselines]
        drawn = [
            axes.plot(*points(line), color=self.colours[line.label], zorder=3 - place / 100, **style)[0]
            for place, line in enumerate(lines)
        ]
        title = f"{len(lines)} of {len(ranked)} policies" if len(lines) < len(ranked) else None
        labels = [shorten(wording.marked(line), 24) for line in lines]
        where = {"loc": "upper left", "bbox_to_anchor": (1, 1), "borderaxespad": 0.2, "handlelength": 1.2}
        axes.legend(drawn, labels, title=title, fontsize=8, title_fontsize=8, frameon=False, **where)


def _intervals(axes: Any, painter: Painter) -> None:
    section = painter.section
    for place, line in enumerate(section.ranked):
        value, low, high, caution, has_interval = line.ratio
        errors, colour = [[value - low], [high - value]] if has_interval else None, painter.colours[line.label]
        face = "white" if caution else colour
        axes.errorbar(value, place, xerr=errors, fmt="o", color=colour, markerfacecolor=face, capsize=4, markersize=5)
    keys = ["hollow: no sound interval"] * any(line.ratio.caution for line in section.lines)
    if section.ceiling:
        ceiling = wording.ceiling_finding(section, section.ceiling)
        axes.axvline(ceiling.value, color="black", linestyle="--", linewidth=1)
        if ceiling.has_interval:
            axes.axvspan(ceiling.low, ceiling.high, color="black", alpha=0.08, linewidth=0)
        keys.append("dashed: ceiling")
    painter.name_rows(axes)
    axes.set(title="Ratio, with 95% interval", xlabel="; ".join(keys))
    axes.grid(alpha=0.25)


def _distributions(axes: Any, painter: Painter) -> None:
    for place, line in enumerate(painter.section.ranked):
        lowest, low, median, high, highest = np.percentile(line.rewards[0], [5, 25, 50, 75, 95])
        colour = painter.colours[line.label]
        axes.plot([lowest, highest], [place, place], color=colour, linewidth=1)
        axes.plot([low, high], [place, place], color=colour, linewidth=7, solid_capstyle="butt")
        axes.plot(median, place, "o", markersize=4, color="black", markerfacecolor="white")
    axes.axvline(np.median(painter.section.graphs[0].optima), color="black", linestyle=":", linewidth=1)
    painter.name_rows(axes)
    axes.set(title="Reward an episode", xlabel=f"5, 25, 50, 75, 95%\ndotted: median {wording.optimum(painter.section)}")


def _losses(axes: Any, painter: Painter) -> None:
    painter.curves(axes, lambda line: (TIMELINE, line.loss_timeline), linewidth=1.8)
    axes.set(
        title=f"Loss against the {'optimum' if painter.section.exact else 'bound'} so far",
        xlabel="Time in the episode",
        xlim=(0, 1),
    )


def _profile(axes: Any, painter: Painter) -> None:
    section = painter.section
    least, most = min(x.graph_ratios.min() for x in section.lines), max(x.graph_ratios.max() for x in section.lines)
    shares = np.append(np.linspace(1, 0, len(section.graphs) + 1), 0)

    def points(line: Line) -> tuple[Any, Any]:
        return np.concatenate([[least], np.sort(line.graph_ratios), [most]]), shares

    painter.curves(axes, points, drawstyle="steps-post", linewidth=1.8)
    axes.set(title="Performance profile", xlabel="Ratio", ylabel="Share of graphs above this ratio")
    axes.grid(alpha=0.25)


def drawn(painter: Painter, plots: Sequence[Callable[[Any, Painter], None]], height: float) -> str:
    """The plots side by side, as SVG."""
    buffer = io.StringIO()
    with figure(12, height) as sheet:
        for axes, plot in zip(sheet.subplots(1, len(plots), squeeze=False)[0], plots, strict=True):
            plot(axes, painter)
        sheet.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return buffer.getvalue()


def ratio_figure(painter: Painter) -> tuple[str, str]:
    """What it shows, and the figure."""
    section = painter.section
    height = max(3.2, 1.3 + 0.24 * len(section.lines))
    if len(section.graphs) > 1:
        return "Ratios and performance profile", drawn(painter, [_intervals, _profile], height)
    plots = [_intervals, _distributions] + [_losses] * bool(section.graphs[0].traced)
    return "Ratios, reward distributions and loss over time", drawn(painter, plots, height)
