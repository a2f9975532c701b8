"""A result's main plot as a file for a paper: the page's plots of the ratios, laid out at a paper's width."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from osm_gym.evaluation.results.summary import Section, Summary
from osm_gym.reports import plots, wording
from osm_gym.reports.plots import colours
from osm_gym.support.figures import figure, save_figure
from osm_gym.support.files import PathLike
from osm_gym.support.text import shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Sizes are in inches.
_NARROW = 5.5  # The text width of a one-column paper.
_WIDE = 7.0  # The text width of a two-column paper.
_MIN_PLOT_WIDTH = 1.7
_POLICY_HEIGHT = 0.16
_CURVES_HEIGHT = 2.4
_MARGIN_HEIGHT = 0.6  # The room for a title and the ticks, or for the note under the figure.
_MAX_PANELS = 12
_TITLE_LENGTH = 64  # The characters that fit across the figure.
_HANDLE_LENGTH = 7  # The characters that a legend's marker and its padding take.


def _panels(sheet: Figure, count: int, panel_height: float) -> list[Axes]:
    """Size the figure, and divide it into panels, two to a row."""
    columns = min(count, 2)
    rows = math.ceil(count / columns)
    sheet.set_size_inches(_WIDE if columns > 1 else _NARROW, rows * panel_height + _MARGIN_HEIGHT)
    return [sheet.add_subplot(rows, columns, number + 1) for number in range(count)]


def _title(axes: Axes, text: str, panels: int) -> None:
    """Align the title to the right, so that a long one runs over the policies' names and not off the figure."""
    axes.set_title("")
    axes.set_title(shorten(text, _TITLE_LENGTH if panels == 1 else _TITLE_LENGTH * 2 // 3), loc="right", fontsize=9)


def _draw_intervals(axes: Axes, plotter: plots.Plotter, panels: int) -> None:
    section = plotter.section
    plots.intervals(axes, plotter)
    _title(axes, wording.with_mark(wording.title(section), wording.TO_A_BOUND, not section.exact), panels)
    axes.set_xlabel("")
    axes.locator_params(axis="x", nbins=5 if panels == 1 else 3)


def _draw_pool(sheet: Figure, plotter: plots.Plotter) -> None:
    height = _MARGIN_HEIGHT + _POLICY_HEIGHT * len(plotter.section.lines)
    left, right = _panels(sheet, 2, max(height, _CURVES_HEIGHT))
    _draw_intervals(left, plotter, 2)
    left.set_xlabel("Ratio")
    plots.profile(right, plotter)
    _title(right, right.get_title(), 2)
    right.set_ylabel("Share of graphs above")
    right.legend([], []).remove()  # The panel beside it names every colour.


def _draw_sections(sheet: Figure, sections: list[Section], palette: dict[str, str]) -> None:
    height = _MARGIN_HEIGHT + _POLICY_HEIGHT * max(len(section.lines) for section in sections)
    for axes, section in zip(_panels(sheet, len(sections), height), sections, strict=True):
        _draw_intervals(axes, plots.Plotter(section, palette), len(sections))


def _draw_sweeps(sheet: Figure, all_series: list[list[Section]], palette: dict[str, str]) -> None:
    """Give each graph of a sweep a panel or, if they are too many, draw them all in one."""
    groups = [[series] for series in all_series] if len(all_series) <= _MAX_PANELS else [all_series]
    panels = _panels(sheet, len(groups), _CURVES_HEIGHT)
    for axes, group in zip(panels, groups, strict=True):
        for series in group:
            plots.against_value(series, axes, plots.Plotter(series[0], palette))
        name = plots.swept(group[0]) if len(group) == 1 else f"{len(group):,} graphs, with a line for each"
        is_bound = not all(section.exact for series in group for section in series)
        _title(axes, wording.with_mark(name, wording.TO_A_BOUND, is_bound), len(groups))
    _share_legend(sheet, panels)


def _draw_many_graphs(sheet: Figure, sections: list[Section], palette: dict[str, str]) -> None:
    sheet.set_size_inches(_WIDE, 2 * _CURVES_HEIGHT)
    axes = sheet.add_subplot()
    plots.against_graph(sections, axes, palette)
    axes.set_ylabel("Ratio" if all(section.exact for section in sections) else "Ratio to the optimum, or to a bound")
    _share_legend(sheet, [axes])


def _share_legend(sheet: Figure, panels: list[Axes]) -> None:
    """Replace the panels' legends with one above them, and make the figure taller by its height."""
    entries = {}  # The keys include the colour, since two long names may be shortened to the same text.
    for axes in panels:
        legend: Any = axes.get_legend()
        for text, handle in zip(legend.get_texts(), legend.legend_handles, strict=True):
            entries[text.get_text(), handle.get_color()] = handle
        legend.remove()
    names = [name for name, _ in entries]
    columns = max(1, _TITLE_LENGTH // (max(map(len, names)) + _HANDLE_LENGTH))
    sheet.legend(entries.values(), names, loc="outside upper center", ncols=columns, fontsize=9, frameon=False)
    sheet.set_figheight(sheet.get_figheight() + _POLICY_HEIGHT * math.ceil(len(entries) / columns))


def _widen_for_names(sheet: Figure) -> None:
    """Widen the figure if long names would leave the plots beside them no room."""
    names = max(name.get_window_extent().width for axes in sheet.axes for name in axes.get_yticklabels()) / sheet.dpi
    columns = min(len(sheet.axes), 2)
    sheet.set_figwidth(max(sheet.get_figwidth(), columns * (names + _MIN_PLOT_WIDTH)))


def save_paper_figure(summary: Summary, path: PathLike) -> None:
    """Plot the ratios in the way that suits the result's shape, and write the figure as .pdf, .svg or .png."""
    sections = summary.shown
    palette = colours(summary)
    keys = plots.keys(sections)
    with figure(_NARROW, _CURVES_HEIGHT) as sheet:
        if all_series := summary.series():
            _draw_sweeps(sheet, all_series, palette)
        elif len(sections) > _MAX_PANELS:
            _draw_many_graphs(sheet, sections, palette)
        else:
            if len(sections) == 1 and len(sections[0].graphs) > 1:
                _draw_pool(sheet, plots.Plotter(sections[0], palette))
            else:
                _draw_sections(sheet, sections, palette)
            keys += [f"{mark}: {meaning}" for mark, meaning in wording.used_marks(sections).items()]
        for axes in sheet.axes:
            axes.tick_params(labelsize=8)
        _widen_for_names(sheet)
        note = ["Empirical competitive ratio, with 95% intervals", "; ".join(keys[:2]), "; ".join(keys[2:])]
        sheet.supxlabel("\n".join(filter(None, note)), fontsize=9)
        save_figure(sheet, path)
