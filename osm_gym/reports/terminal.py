"""Tables for the terminal."""

import codecs
import io
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from rich import box
from rich.console import Console, ConsoleOptions, Group, RenderableType
from rich.table import Table
from rich.text import Text

from osm_gym.evaluation.results.summary import Section, Summary
from osm_gym.reports import losses, method, own_policies, remarks, wording
from osm_gym.reports.tables import part_leads, table_rows
from osm_gym.support.text import printable

_IN_ASCII = {"±": "+/-", "÷": "/", "×": "x", "†": "*", "‡": "**", "…": "...", "µ": "u", "−": "-"}
# The only border is an ASCII rule under the header, since the output may go to a file in any encoding.
_BOX = box.Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)
_GAP = 2  # The spaces between two columns.


def _in_ascii(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    return _IN_ASCII.get(character) or character.encode("ascii", "backslashreplace").decode(), error.start + 1


codecs.register_error("osm_gym", _in_ascii)


def plain(text: str, style: str = "") -> Text:
    """Return text in which rich sees no markup, and which standard output can encode."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return Text(printable(text).encode(encoding, "osm_gym").decode(encoding), style)


def table(header: Sequence[str], rows: Iterable[Sequence[str]], *, text_columns: int = 1) -> Table:
    result = Table(box=_BOX, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, title in enumerate(header):
        result.add_column(plain(title), justify="left" if index < text_columns else "right", overflow="fold")
    for row in rows:
        result.add_row(*map(plain, row))
    return result


@dataclass
class _FittedTable:
    """A table whose figures stay on one line. Columns that do not fit go below, beside the rows' names again."""

    rows: list[list[str]]  # The first row is the header.
    text_columns: int = 1  # How many of the first columns name a row.

    def _width(self, column: int, *, wraps_title: bool = True) -> int:
        title, *cells = (row[column] for row in self.rows)
        return max(plain(text).cell_len for text in [*(title.split() if wraps_title else [title]), *cells])

    def _span(self, columns: Iterable[int], *, wraps_title: bool = True) -> int:
        return sum(self._width(column, wraps_title=wraps_title) + _GAP for column in columns)

    def _blocks(self, room: int) -> list[list[int]]:
        """Divide the columns after the names into runs that fit in this many characters."""
        blocks: list[list[int]] = [[]]
        for column in range(self.text_columns, len(self.rows[0])):
            if blocks[-1] and self._span([*blocks[-1], column]) > room:
                blocks.append([])
            blocks[-1].append(column)
        return blocks

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> Iterator[RenderableType]:
        names = range(self.text_columns)
        names_width = self._span(names) - _GAP
        room = options.max_width - min(names_width, options.max_width // 2)  # Longer names wrap if they must.
        for number, block in enumerate(self._blocks(room)):
            header, *rows = ([row[at] for at in (*names, *block)] for row in self.rows)
            part = table(header, [row for row in rows if any(row[len(names) :])], text_columns=len(names))
            if names_width + self._span(block, wraps_title=False) > options.max_width:
                for column, at in zip(part.columns[len(names) :], block, strict=True):
                    column.width = max(min(self._width(at), room - _GAP), 1)
            yield Group("", part) if number else part


def _heading(section: Section) -> str:
    if len(section.graphs) > 1:
        return f"{section.name}: {len(section.graphs):,} graphs"
    graph = section.graphs[0]
    days = graph.log.days_per_episode if graph.log else 1
    unit = " per day" if graph.log and graph.log.episode_days > 1 else ""
    return f"{section.name}: mean {wording.optimum(section)} {wording.amount(graph.optima.mean() / days)}{unit}"


def as_renderable(summary: Summary) -> RenderableType:
    parts: list[RenderableType] = [*map(plain, own_policies.opening(summary))]
    parts += [plain(caution, "bold") for caution in remarks.all_cautions(summary)]
    parts += [""] if parts else []
    for section in summary.shown:
        rows = table_rows(section, ceiling=summary.record.settings.ceiling)
        parts += [plain(_heading(section), "bold"), *map(plain, losses.opening(section)), _FittedTable(rows)]
        parts += map(plain, remarks.standings(section))
        if leads := part_leads(summary, section):
            parts += ["", _FittedTable(leads, text_columns=2)]
        parts += [*map(plain, remarks.notes(section)), ""]
        for one in losses.log_tables(section):
            parts += [plain(one.title, "bold"), plain(one.note), table(one.rows[0], one.rows[1:]), ""]
    return Group(*parts, plain(method.footer_text(summary), "dim"))


def as_text(summary: Summary) -> str:
    buffer = io.StringIO()
    Console(file=buffer, width=120, color_system=None, force_jupyter=False).print(as_renderable(summary))
    return "\n".join(line.rstrip() for line in buffer.getvalue().splitlines())
