"""The self-contained HTML page, and the table that notebooks show."""

import base64
from collections import Counter
from typing import Any

import jinja2

from osm_gym.evaluation.summary import BASELINES, Summary, beyond_noise
from osm_gym.reports import wording
from osm_gym.reports.command import reproducing_command, unstored
from osm_gym.reports.plots import graph_figure


def _headline(summary: Summary) -> str:
    winners = Counter(summary.ranked(graph)[0].label for graph in summary.lines)
    (label, wins), graphs = winners.most_common(1)[0], len(summary.lines)
    where = next(iter(summary.lines)) if graphs == 1 else f"{wins} of {graphs} graphs"
    return f"{label} has the highest ratio on {where}"


def _render(template: str, summary: Summary, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("osm_gym.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(template).render(summary=summary, record=summary.record, wording=wording, **values)


def notebook_table(summary: Summary) -> str:
    return _render("grid.html", summary)


def as_html(summary: Summary) -> str:
    return _render(
        "page.html",
        summary,
        headline=_headline(summary),
        baselines=BASELINES,
        beyond_noise=beyond_noise,
        figures={graph: base64.b64encode(graph_figure(summary, graph).encode()).decode() for graph in summary.lines},
        command=reproducing_command(summary.record),
        unstored=unstored(summary.record),
    )
