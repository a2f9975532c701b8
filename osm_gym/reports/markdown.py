"""Markdown. For a benchmark, the page is a leaderboard."""

import re

from osm_gym.evaluation.lines import Finding, Section
from osm_gym.evaluation.summary import Summary
from osm_gym.reports import wording
from osm_gym.reports.columns import table_rows
from osm_gym.reports.command import reproducing_commands
from osm_gym.reports.tables import grid_rows
from osm_gym.support.text import printable


def _escaped(text: str) -> str:
    escaped = re.sub(r"[\\`*_\[\]|~$#!]", r"\\\g<0>", printable(text).strip())
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _table(header: list[str], *rows: list[str]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] + ["---:"] * (len(header) - 1), *rows))


def _ratio(ratio: Finding, best: bool, outside: bool) -> str:
    text = wording.ratio_text(ratio)
    return (f"**{text}**" if best else text) + f" {wording.OUTSIDE}" * outside


def _section(summary: Summary, section: Section) -> list[str]:
    suites = [suite for suite in summary.record.suites if suite.name == section.name]
    above = [f"{suite.description} {wording.size_text(section)}." for suite in suites]
    above += [wording.verdict(section), *wording.standings(section)]
    rows = table_rows(section, ceiling=summary.record.settings.ceiling)
    table = _table(*([*map(_escaped, row)] for row in rows))
    return [f"## {_escaped(section.name)}", *map(_escaped, above), table, *map(_escaped, wording.notes(section))]


def as_markdown(summary: Summary) -> str:
    record = summary.record
    written = f"`osm-gym benchmark` {_escaped(str(record.versions.get('osm-gym', '')))} measured these figures."
    parts = ["# Leaderboard", written] * bool(record.suites)
    parts.append(_table(*grid_rows(summary, summary.shown, _escaped, _ratio)))
    parts += map(_escaped, wording.all_cautions(summary))
    parts.append(
        _escaped(f"{wording.settings_text(summary)}. {wording.method_text(summary)} {wording.key_text(summary)}")
    )
    parts += [part for section in summary.shown for part in _section(summary, section)]
    commands = "\n".join(f"    {printable(command)}" for command in reproducing_commands(summary))
    return "\n\n".join([*parts, "## To reproduce", commands]) + "\n"
