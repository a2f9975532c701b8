"""The Markdown report. For a benchmark, it is a leaderboard."""

import re

from osm_gym.evaluation.results.sampling import Finding
from osm_gym.evaluation.results.summary import Section, Summary
from osm_gym.reports import losses, method, own_policies, remarks, wording
from osm_gym.reports.command import reproducing_commands
from osm_gym.reports.tables import grid_rows, part_leads, part_ratios, table_rows
from osm_gym.support.text import printable


def _escaped(text: str) -> str:
    escaped = re.sub(r"[\\`*_\[\]|$#!]|~(?=\S)", r"\\\g<0>", printable(text).strip())
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _paragraph(text: str) -> str:
    """Escape text that starts with a user's name, which must not open a list."""
    return re.sub(r"^(\d*)([-+.)])", r"\1\\\2", _escaped(text))


def _table(header: list[str], *rows: list[str]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] + ["---:"] * (len(header) - 1), *rows))


def _text_table(rows: list[list[str]]) -> str:
    return _table(*([*map(_escaped, row)] for row in rows))


def _titled(table: losses.LossTable) -> list[str]:
    return [f"### {_escaped(table.title)}", _escaped(table.note), _text_table(table.rows)]


def _ratio(ratio: Finding, best: bool, marks: str) -> str:
    text = wording.ratio_text(ratio)
    return wording.with_mark(f"**{text}**" if best else text, marks, marks)


def _section(summary: Summary, section: Section) -> list[str]:
    suites = [suite for suite in summary.record.suites if suite.name == section.name]
    above = [f"{suite.description} {method.size_text(section)}." for suite in suites]
    above += losses.opening(section) if len(summary.shown) > 1 else []
    above += [remarks.verdict(section), *remarks.standings(section)]
    blocks = [f"## {_escaped(section.name)}", *map(_escaped, above)]
    blocks += [_text_table(table_rows(section, ceiling=summary.record.settings.ceiling))]
    blocks += map(_escaped, remarks.notes(section))
    if ratios := part_ratios(summary, section):
        blocks.append(f"### {_escaped(section.name)} by part")
        blocks += map(_text_table, (part_leads(summary, section), ratios))
    tables = losses.log_tables(section) + ([] if suites else losses.loss_tables(section))
    return blocks + [block for table in tables if not table.folded for block in _titled(table)]


def as_markdown(summary: Summary) -> str:
    record = summary.record
    written = f"`osm-gym benchmark` {_escaped(str(record.versions.get('osm-gym', '')))} measured these figures."
    opening = [*map(_paragraph, own_policies.opening(summary))]
    parts = ["# Leaderboard", *opening, written] if record.suites else opening
    parts += map(_escaped, remarks.all_cautions(summary))
    parts += map(_escaped, losses.opening(summary.shown[0]) if len(summary.shown) == 1 else ())
    header, *rows = grid_rows(summary, summary.shown, _ratio)
    parts.append(_table([*map(_escaped, header)], *([_escaped(name), *cells] for name, *cells in rows)))
    parts.append(_escaped(method.footer_text(summary)))
    parts += [part for section in summary.shown for part in _section(summary, section)]
    commands = "\n".join(f"    {printable(command)}" for command in reproducing_commands(summary))
    return "\n\n".join([*parts, "## To reproduce", commands]) + "\n"
