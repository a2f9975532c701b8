"""CSV, Markdown and LaTeX. Each escapes names in its own way, so that they stay text."""

import csv
import io
import re
from collections.abc import Callable, Iterator

from osm_gym.evaluation.summary import Line, Summary
from osm_gym.reports import wording
from osm_gym.reports.command import reproducing_command
from osm_gym.support.text import printable

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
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
    buffer, rows = io.StringIO(), summary.rows()
    for row in rows:
        row["ci95_low"], row["ci95_high"] = row.pop("ci95")
    csv.writer(buffer).writerows([rows[0].keys(), *(map(_spreadsheet_cell, row.values()) for row in rows)])
    return buffer.getvalue()


def _grid(
    summary: Summary, graphs: list[str], escape: Callable[[str], str], show: Callable[[Line, bool], str]
) -> Iterator[list[str]]:
    """The header, then a row for each policy. `show` is told whether a line is its graph's best."""
    yield ["Policy", *map(escape, graphs)]
    best = {graph: summary.ranked(graph)[0].ratio.value for graph in graphs}
    for label, lines in summary.grid().items():
        yield [
            escape(label),
            *(show(lines[g], lines[g].ratio.value == best[g]) if g in lines else "n/a" for g in graphs),
        ]


def _markdown(text: str) -> str:
    escaped = re.sub(r"[\\`*_\[\]|~$#!]", r"\\\g<0>", printable(text).strip())
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _markdown_table(header: list[str], *rows: list[str]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] + ["---:"] * (len(header) - 1), *rows))


def as_markdown(summary: Summary) -> str:
    def show(line: Line, best: bool) -> str:
        return f"**{wording.ratio_text(line.ratio)}**" if best else wording.ratio_text(line.ratio)

    parts = [_markdown_table(*_grid(summary, list(summary.lines), _markdown, show))]
    parts.append(_markdown(f"{wording.settings_text(summary.record.settings)}. {wording.method_text(summary)}"))
    for graph in summary.lines:
        parts += [f"## {_markdown(graph)}", _markdown(wording.verdict(summary, graph))]
        baselines = summary.baselines(graph)
        if baselines:
            rows = [
                [_markdown(line.label), *(wording.lead(summary, line, other) for other in baselines.values())]
                for line in summary.ranked(graph)
            ]
            parts.append(_markdown_table(["Policy", *(f"Lead over {title}" for title in baselines)], *rows))
        parts += map(_markdown, wording.notes(summary, graph))
    command = "\n".join(f"    {printable(line)}" for line in reproducing_command(summary.record).split("\n"))
    return "\n\n".join([*parts, "## To reproduce", command]) + "\n"


def _latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in printable(text))


def as_latex(summary: Summary) -> str:
    def show(line: Line, best: bool) -> str:
        value = f"{line.ratio.value:.4f}"
        return "$" + (rf"\mathbf{{{value}}}" if best else value) + rf" \pm {wording.margin(line.ratio):.4f}$"

    graphs, settings = list(summary.lines), wording.settings_text(summary.record.settings)
    caption = f"Mean reward over mean hindsight optimum, with 95% intervals; {settings}."
    lines = [r"% Needs \usepackage{booktabs}.", r"\begin{table}", r"\centering\small"]
    for first in range(0, len(graphs), _GRAPHS_A_LATEX_TABLE):
        some = graphs[first : first + _GRAPHS_A_LATEX_TABLE]
        header, *rows = (" & ".join(row) + r" \\" for row in _grid(summary, some, _latex, show))
        if first:
            lines += [r"\end{table}", r"\begin{table}", r"\centering\small"]
        lines += [rf"\begin{{tabular}}{{l{'r' * len(some)}}}", r"\toprule", header, r"\midrule", *rows]
        lines += [r"\bottomrule", r"\end{tabular}", rf"\caption{{{_latex(caption)}}}"]
    return "\n".join([*lines, r"\end{table}", ""])
