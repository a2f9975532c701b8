"""The self-contained HTML page, and the table that notebooks show."""

import base64
from collections import Counter
from collections.abc import Iterable
from typing import Any

import jinja2

from osm_gym.evaluation.rerun import unstored
from osm_gym.evaluation.results.summary import BASELINES, Section, Summary
from osm_gym.reports import losses, method, own_policies, remarks, wording
from osm_gym.reports.command import reproducing_commands
from osm_gym.reports.day_plots import day_figures
from osm_gym.reports.plots import Plotter, colours, ratio_figure, sweep_figure
from osm_gym.reports.tables import all_columns, part_leads, part_ratios


def _encoded(figures: Iterable[tuple[str, str]]) -> list[tuple[str, str]]:
    return [(what, base64.b64encode(svg.encode()).decode()) for what, svg in figures]


def _headline(summary: Summary) -> str:
    sections = summary.shown
    if outcome := own_policies.headline(summary):
        return outcome
    if len(sections) == 1 and (earned := losses.headline(sections[0])):
        return earned
    (label, wins), *others = Counter(section.ranked[0].label for section in sections).most_common()
    several = f"{wins} of {len(sections)} {wording.section_noun(summary)}s"
    if others and others[0][1] == wins:
        return f"No policy has the highest ratio on more than {several}"
    return f"{label} has the highest ratio on {wording.title(sections[0]) if len(sections) == 1 else several}"


def _figures(section: Section, palette: dict[str, str]) -> list[tuple[str, str]]:
    plotter = Plotter(section, palette)
    return _encoded([ratio_figure(plotter), *(day_figures(plotter) if len(section.graphs) == 1 else ())])


def load_template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("osm_gym.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(name)


def _render(template: str, summary: Summary, **values: Any) -> str:
    words = {"wording": wording, "method": method, "remarks": remarks, "losses": losses}
    opening = own_policies.opening(summary)
    return load_template(template).render(summary=summary, record=summary.record, opening=opening, **words, **values)


def notebook_table(summary: Summary) -> str:
    return _render("notebook.html", summary)


def as_html(summary: Summary) -> str:
    palette = colours(summary)
    proven = {
        line.policy.group: line.policy for section in summary.shown for line in section.lines if line.proven_ratio
    }
    return _render(
        "page.html",
        summary,
        headline=_headline(summary),
        baselines={name: title for name, title in BASELINES.items() if any(x.baseline(name) for x in summary.shown)},
        has_rivals=any(len(section.lines) > 1 for section in summary.shown),
        columns=all_columns,
        figures={section.name: _figures(section, palette) for section in summary.shown},
        kind=wording.section_noun(summary),
        sweeps=_encoded(sweep_figure(series, palette) for series in summary.series()),
        part_tables={x.name: [part_leads(summary, x), part_ratios(summary, x)] for x in summary.shown},
        suites={suite.name: suite for suite in summary.record.suites},
        proven=list(proven.values()),
        commands=reproducing_commands(summary),
        unstored=unstored(summary.record),
    )
