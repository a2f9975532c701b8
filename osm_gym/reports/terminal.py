"""Tables for the terminal."""

import io
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from osm_gym.evaluation.summary import Summary
from osm_gym.reports import wording
from osm_gym.support.text import printable


def plain(text: str, style: str = "") -> Text:
    """Text in which brackets are not markup."""
    return Text(printable(text), style)


def table(header: Sequence[str], rows: Iterable[Sequence[str]], *, text_columns: int = 1) -> Table:
    result = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, title in enumerate(header):
        result.add_column(plain(title), justify="left" if index < text_columns else "right", overflow="fold")
    for row in rows:
        result.add_row(*map(plain, row))
    return result


def _graph_table(summary: Summary, graph: str) -> Table:
    baselines = summary.baselines(graph)
    lines = summary.ranked(graph)
    illegal = any(line.illegal_actions for line in lines)
    rows = [
        [line.label, wording.ratio_text(line.ratio)]
        + [wording.lead(summary, line, other) for other in baselines.values()]
        + [f"{line.illegal_actions:,}"] * illegal
        for line in lines
    ]
    return table(["policy", "ratio", *(f"vs {title}" for title in baselines), *["illegal"] * illegal], rows)


def as_renderable(summary: Summary) -> RenderableType:
    parts: list[RenderableType] = []
    for graph in summary.record.graphs:
        parts += [
            plain(f"{graph.name}: mean optimum {graph.optima.mean():.6g}", "bold"),
            _graph_table(summary, graph.name),
        ]
        parts += [*(plain(note) for note in wording.notes(summary, graph.name)), ""]
    return Group(
        *parts, plain(f"{wording.settings_text(summary.record.settings)}. {wording.method_text(summary)}", "dim")
    )


def as_text(summary: Summary) -> str:
    buffer = io.StringIO()
    Console(file=buffer, width=120, color_system=None, force_jupyter=False).print(as_renderable(summary))
    return "\n".join(line.rstrip() for line in buffer.getvalue().splitlines())
