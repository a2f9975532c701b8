"""CSV and LaTeX. Each escapes names in its own way, so that they stay text."""

import csv
import io
from collections.abc import Callable, Iterator
from typing import Any

from osm_gym.reports import method, remarks, wording
from osm_gym.results.lines import Finding, Section
from osm_gym.results.rows import all_rows
from osm_gym.results.summary import Summary
from osm_gym.support.text import printable

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    wording.OUTSIDE: r"\textsuperscript{\dag}",
    # After a row's end these would be read as its options.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
} | {character: "\\" + character for character in "&%$#_{}"}
_GRAPHS_A_LATEX_TABLE = 3


def _spreadsheet_cell(value: object) -> object:
    if not isinstance(value, str):
        return value
    text = printable(value)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def as_csv(summary: Summary) -> str:
    buffer, rows = io.StringIO(), [_flat(row) for row in all_rows(summary)]
    csv.writer(buffer).writerows([rows[0].keys(), *(map(_spreadsheet_cell, row.values()) for row in rows)])
    return buffer.getvalue()


def _flat(row: dict[str, Any]) -> dict[str, Any]:
    """Each interval becomes two columns. Those of the first release keep their places."""
    first = list(row)[: list(row).index("illegal_actions") + 1]
    low, high = row.pop("ci95")
    row["ceiling_ci95_low"], row["ceiling_ci95_high"] = row.pop("ceiling_ci95") or (None, None)
    return {name: row[name] for name in first if name in row} | {"ci95_low": low, "ci95_high": high} | row


def grid_rows(
    summary: Summary, sections: list[Section], escape: Callable[[str], str], show: Callable[[Finding, bool, bool], str]
) -> Iterator[list[str]]:
    """The header, the ceiling if it was asked for, then a row for each policy.

    `show` is told whether a ratio is its section's best, and whether the policy ran outside its assumptions.
    """
    yield ["Policy", *(escape(section.name) for section in sections)]
    if summary.record.settings.ceiling:
        ceilings = [section.ceiling and wording.ceiling_finding(section, section.ceiling) for section in sections]
        yield [wording.CEILING, *(show(one, False, False) if one else "none below 1 known" for one in ceilings)]
    for label, lines in summary.grid().items():
        row = [escape(label)]
        for section in sections:
            line, best = lines.get(section.name), section.ranked[0].ratio.value
            row.append(show(line.ratio, line.ratio.value == best, bool(line.extension)) if line else "n/a")
        yield row


def _latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in printable(text))


def _latex_ratio(ratio: Finding, best: bool, outside: bool) -> str:
    value = rf"\mathbf{{{ratio.value:.4f}}}" if best else f"{ratio.value:.4f}"
    margin = rf" \pm {wording.margin(ratio):.4f}" + wording.ROUGH * bool(ratio.caution) if ratio.has_interval else ""
    return f"${value}{margin}$" + _latex(wording.OUTSIDE) * outside


def as_latex(summary: Summary) -> str:
    sentences = [f"Mean reward over mean hindsight optimum, with 95% intervals; {method.settings_text(summary)}."]
    sentences += [method.interval_text(summary), method.key_text(summary), *remarks.all_cautions(summary)]
    caption = _latex(" ".join(filter(None, sentences)))
    lines = [r"% Needs \usepackage{booktabs}."]
    for first in range(0, len(summary.shown), _GRAPHS_A_LATEX_TABLE):
        some = summary.shown[first : first + _GRAPHS_A_LATEX_TABLE]
        header, *rows = (" & ".join(row) + r" \\" for row in grid_rows(summary, some, _latex, _latex_ratio))
        lines += [r"\begin{table}", r"\centering\small", rf"\begin{{tabular}}{{l{'r' * len(some)}}}"]
        lines += [r"\toprule", header, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}"]
        lines += [rf"\caption{{{caption}}}", r"\end{table}"]
    return "\n".join([*lines, ""])
