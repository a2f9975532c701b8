"""The tables of ratios and leads that several formats share, as rows of text."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from osm_gym.evaluation.results.sampling import Finding
from osm_gym.evaluation.results.summary import Line, Section, Summary
from osm_gym.reports import wording
from osm_gym.support.text import shorten


class PolicyColumn(NamedTuple):
    """A column of a section's table, which has a row for each policy."""

    title: str
    text: Callable[[Line], str]
    lead: Callable[[Line], tuple[Line, Line]] | None = None  # For a lead, it gives the two lines to subtract.
    wraps: bool = False


def _worst(line: Line) -> str:
    return f"{shorten(line.worst[0], 34)}: {line.worst[1]:.4f}"


def _overruled(line: Line) -> str:
    return "" if line.overruled is None else f"{100 * line.overruled:.3g}% of arrivals"


_MEAN_RATIO = PolicyColumn("mean of ratios", lambda line: f"{line.mean_ratio:.4f}")


def lead_columns(section: Section) -> list[tuple[str, Line]]:
    """List the lines that a table shows every lead over, with their titles.

    These are the baselines. A pool or a fleet has its best policy and one baseline instead. With a focus, only the
    leads of that policy are corrected for multiple comparisons, so no others are shown.
    """
    rivals = list(section.baselines.items())
    if len(section.lines) > 1 and section.focused:
        return [(line.label, line) for line in section.focused]
    if len(section.lines) > 1 and (section.pooled or not section.suits_paper_policies):
        best = section.ranked[0]
        return [("the best", best), *(rival for rival in rivals[:1] if rival[1] is not best)]
    return rivals


def _lead_column(section: Section, name: str, other: Line) -> PolicyColumn:
    """Show each row's lead over a rival or, as the report's sentences do, the focus's lead over each row."""

    def pair(line: Line) -> tuple[Line, Line]:
        return (other, line) if section.focused else (line, other)

    title = f"lead of {name}" if section.focused else f"lead over {name}"
    return PolicyColumn(title, lambda line: wording.lead(section, *pair(line)), pair)


def main_columns(section: Section) -> list[PolicyColumn]:
    """List the columns that follow the policy's name in the terminal and in Markdown."""
    columns = [
        PolicyColumn("ratio" if section.exact else "ratio to the bound", lambda line: wording.ratio_text(line.ratio))
    ]
    columns += [_lead_column(section, name, other) for name, other in lead_columns(section)]
    if section.pooled:
        columns.append(_MEAN_RATIO)
    if len(section.graphs) > 1:
        columns.append(PolicyColumn("worst graph", _worst, wraps=True))
    if any(line.overruled is not None for line in section.lines):
        columns.append(PolicyColumn("overruled", _overruled))
    if any(line.illegal_actions for line in section.lines):
        columns.append(PolicyColumn("illegal actions", lambda line: f"{line.illegal_actions:,}"))
    return columns


def all_columns(section: Section) -> list[PolicyColumn]:
    """List the columns of the HTML page. One that would be empty for every policy is left out."""
    columns = main_columns(section)
    bound = section.graphs[0].lp_bound
    if not section.pooled:
        columns.append(_MEAN_RATIO)
    if bound and not section.pooled:
        columns.append(PolicyColumn("reward ÷ LP bound", lambda line: f"{line.rewards[0].mean() / bound:.4f}"))
    if any(line.proven_ratio for line in section.lines):
        columns.append(
            PolicyColumn("proven ratio", lambda line: f"{line.proven_ratio:.3f}" if line.proven_ratio else "none")
        )
    if len(section.graphs) == 1:
        log = section.graphs[0].log
        unit, days = ("day", log.days_per_episode) if log and log.episode_days > 1 else ("episode", 1)
        columns.append(PolicyColumn(f"skips per {unit}", lambda line: f"{line.mean_skips / days:.1f}"))
    columns.append(PolicyColumn("time per decision", lambda line: f"{line.seconds_per_decision * 1e6:,.2f} µs"))
    return columns


def table_rows(section: Section, *, ceiling: bool) -> list[list[str]]:
    """Return a section's table: the header, the ceiling if it was asked for, and the policies from the best down."""
    columns = main_columns(section)
    top = [[wording.CEILING, wording.ceiling_text(section), *[""] * (len(columns) - 1)]] if ceiling else []
    lines = [[wording.marked(line), *(column.text(line) for column in columns)] for line in section.ranked]
    return [["policy", *(column.title for column in columns)], *top, *lines]


def grid_rows(
    summary: Summary, sections: list[Section], show: Callable[[Finding, bool, str], str]
) -> Iterator[list[str]]:
    """Yield a table of policies × sections: the header, the ceiling if it was asked for, and a row for each policy.

    `show` formats a ratio, and is told whether it is its section's best and which marks the policy has there.
    Names are not escaped.
    """
    yield ["Policy", *map(wording.column_title, sections)]
    if summary.record.settings.ceiling:
        ceilings = [section.ceiling and wording.ceiling_finding(section, section.ceiling) for section in sections]
        yield [wording.CEILING, *(show(one, False, "") if one else wording.NO_CEILING for one in ceilings)]
    for label, lines in summary.grid().items():
        row = [label]
        for section in sections:
            line = lines.get(section.name)
            best = section.ranked[0].ratio.value
            row.append(show(line.ratio, line.ratio.value == best, wording.marks(line)) if line else "n/a")
        yield row


def part_ratios(summary: Summary, suite: Section) -> list[list[str]]:
    """Tabulate every policy's ratio on every part of a suite, header first. A suite with no parts gets no rows."""
    parts = summary.parts_of(suite)
    labels = list(dict.fromkeys(line.label for section in (suite, *parts.values()) for line in section.ranked))
    rows = []
    for name, part in parts.items():
        ratios = {line.label: f"{line.ratio.value:.4f}" for line in part.lines}
        rows.append([name, str(len(part.graphs)), *(ratios.get(label, "n/a") for label in labels)])
    return [["part", "graphs", *labels], *rows] if rows else []


def part_leads(summary: Summary, suite: Section) -> list[list[str]]:
    """Tabulate the lead of each contender, or else of the best policy, over the best of the others on every part."""
    rows = []
    for name, part in summary.parts_of(suite).items():
        for line in part.contenders or part.ranked[:1]:
            rival = part.rival(line)
            row = [name, wording.marked(line), wording.ratio_text(line.ratio), f"{line.mean_ratio:.4f}"]
            row += ["" if rival is line else rival.label, wording.lead(part, line, rival)]
            rows.append([*row, wording.ceiling_text(part)])
    header = ["part", "policy", "ratio", "mean of ratios", "best of the others", "lead over it", "ceiling"]
    return [row if summary.record.settings.ceiling else row[:-1] for row in (header, *rows)] if rows else []
