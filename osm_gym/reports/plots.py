"""One figure for each graph: intervals, reward distributions, and loss over time."""

import io
from typing import Any

import numpy as np

from osm_gym.evaluation.record import TIMELINE
from osm_gym.evaluation.summary import BASELINES, Line, Summary
from osm_gym.support.figures import figure
from osm_gym.support.text import shorten

# Okabe and Ito's colours, which stay apart under colour blindness.
_BASELINE_COLOURS = ("#d55e00", "#e69f00")
_COLOURS = ("#0072b2", "#009e73", "#cc79a7", "#56b4e9")
_GREY = "#999999"


def _colours(summary: Summary, graph: str) -> list[str]:
    """For each line by rank. Only the baselines and the best few others get their own, so twenty stay legible."""
    baselines = {
        summary.baseline(graph, name): colour for name, colour in zip(BASELINES, _BASELINE_COLOURS, strict=True)
    }
    spare = iter(_COLOURS)
    return [baselines.get(line) or next(spare, _GREY) for line in summary.ranked(graph)]


def _intervals(axes: Any, lines: list[Line], colours: list[str]) -> None:
    for place, (line, colour) in enumerate(zip(lines, colours, strict=True)):
        value, low, high = line.ratio
        axes.errorbar(
            value, place, xerr=[[value - low], [high - value]], fmt="o", color=colour, capsize=4, markersize=4
        )
    axes.set_yticks(range(len(lines)), [shorten(line.label, 34) for line in lines])
    axes.set(ylim=(len(lines) - 0.5, -0.5), title="Ratio, with 95% interval")
    axes.grid(alpha=0.25)


def _distributions(axes: Any, lines: list[Line], colours: list[str]) -> None:
    for place, (line, colour) in enumerate(zip(lines, colours, strict=True)):
        lowest, low, median, high, highest = np.percentile(line.rewards, [5, 25, 50, 75, 95])
        axes.plot([lowest, highest], [place, place], color=colour, linewidth=1)
        axes.plot([low, high], [place, place], color=colour, linewidth=7, solid_capstyle="butt")
        axes.plot(median, place, "|", color="black")
    axes.axvline(np.median(lines[0].graph.optima), color="black", linestyle=":", linewidth=1)
    axes.set(title="Reward an episode", xlabel="5, 25, 50, 75, 95%; dotted: median optimum")
    axes.tick_params(labelleft=False)


def _losses(axes: Any, lines: list[Line], colours: list[str]) -> None:
    for line, colour in zip(lines, colours, strict=True):
        axes.plot(TIMELINE, line.loss_timeline, color=colour, linewidth=0.7 if colour == _GREY else 2)
    axes.set(title="Loss against the optimum so far", xlabel="Time in the episode", xlim=(0, 1))


def graph_figure(summary: Summary, graph: str) -> str:
    """As SVG."""
    lines, colours, buffer = summary.ranked(graph), _colours(summary, graph), io.StringIO()
    with figure(12, max(3.0, 1.1 + 0.24 * len(lines))) as sheet:
        left, middle, right = sheet.subplots(1, 3)
        middle.sharey(left)
        _intervals(left, lines, colours)
        _distributions(middle, lines, colours)
        _losses(right, lines, colours)
        sheet.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return buffer.getvalue()
