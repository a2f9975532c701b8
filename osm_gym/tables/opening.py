"""`read_table`, which picks the parser for a source, and finds the title and header of text and spreadsheets."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, Protocol

from osm_gym.support.errors import InputError
from osm_gym.support.files import PathLike
from osm_gym.tables import formats, typed
from osm_gym.tables.delimited import TextTable
from osm_gym.tables.excel import sheet_table
from osm_gym.tables.table import Row, Table, column_key, is_number
from osm_gym.tables.unpacking import File, open_file

_TITLE_ROWS = 10


def _has_known_names(table: Table, cells: list[str], known: Collection[str]) -> bool:
    count = sum(column_key(cell) in known for cell in cells)
    # A title such as "Edges from type to offline" has known words too, so at least half must be known.
    mostly = table.delimiter != " " or 2 * count >= len(cells)
    return count >= 2 and mostly and not any(map(is_number, cells))


def _end_of_title(table: Table) -> int:
    """Return the last line of the title above a table, or 0 if there is none.

    A title consists of rows with one cell, or of words above rows of numbers.
    """
    head = table.sample
    if all(len(cells) == 1 for _, cells in head):
        return 0
    numeric = [all(map(is_number, cells)) for _, cells in head]
    end = 0
    for index, (line, cells) in enumerate(head[:-1][:_TITLE_ROWS]):
        words_above_numbers = not is_number(cells[0]) and numeric[-1] and len(cells) != len(head[-1][1])
        alone = sum(map(bool, cells)) == 1 and not is_number(cells[-1])
        if numeric[index] or not (alone or (table.delimiter == " " and words_above_numbers)):
            break
        end = line
    # A title may have several cells, as "Exported, 1 May" has, if a wider header follows.
    widest = next(index for index, (_, cells) in enumerate(head) if len(cells) == table.width)
    if 0 < widest < _TITLE_ROWS and table.width > 2 and not numeric[0] and _starts_with_header(head[widest:]):
        return max(end, head[widest - 1][0])
    return end


def _starts_with_header(sample: list[Row]) -> bool:
    """Return whether the first row has words above a numeric column, or pandas' 0, 1, 2 above a column of words."""
    if len(sample) < 2:
        return False
    first = sample[0][1]
    columns = list(zip(*(cells for _, cells in sample), strict=False))
    if not any(map(is_number, first)):
        return any(column[0] and all(map(is_number, column[1:])) for column in columns)
    counted = first[not first[0] :]
    worded = [column for column in columns if column[0] and not any(map(is_number, column[1:]))]
    return len(counted) > 1 and counted == [str(i) for i in range(len(counted))] and bool(worded)


def _find_header(table: Table, known: Collection[str], named: Collection[str]) -> None:
    """Set the table's header, if it has one, and skip any title above it.

    The header is the first row with all the `named` columns, or else with two `known` column keys. Failing both, it is
    guessed from the cells.
    """
    if (
        len(table.sample) > 1
        and re.fullmatch(r"[-:+= ]{6,}", "".join(table.sample[1][1]))
        and len(table.sample[0][1]) > 1
    ):
        rule = table.sample[1][0]  # Markdown and database shells draw a line below the header.
        table.take_header()
        table.skip_through(rule)
        return
    keys = {column_key(name) for name in named}
    top = table.sample[: 5 * _TITLE_ROWS] if keys else []
    rows = [row for row in top if keys <= set(map(column_key, row[1]))]
    rows = [row for row in rows if len(row[1]) > 1] or rows
    rows += [row for row in table.sample[:_TITLE_ROWS] if _has_known_names(table, row[1], known)]
    above = [line for line, _ in table.sample if line < rows[0][0]] if rows else []
    if end := max(above, default=0) if rows else _end_of_title(table):
        table.skip_through(end)
        table.notes.append(f"text up to {table.unit} {end} taken as a title")
    if rows:
        table.take_header(rows[0])
    elif _starts_with_header(table.sample):
        table.notes.append(f"{table.unit} {table.sample[0][0]} taken as a header")
        table.take_header()


class Frame(Protocol):
    """A pandas or Polars data frame."""

    @property
    def columns(self) -> Any: ...


TableSource = PathLike | Frame | Mapping[str, Any]


def read_table(
    source: TableSource | File,
    *,
    known: Collection[str] = (),
    named: Collection[str | int | None] = (),
    sheet: str | None = None,
    usual_sheet: str | None = None,
    sheet_flag: str = "--sheet",
    encoding: str | None = None,
    may_be_list: bool = False,
) -> Table:
    """Open a file of any table format, a data frame or a dict of columns.

    Args:
        source: A path, an opened `File`, a data frame or a dict of columns.
        known: The `column_key`s that the header may have. Two of them mark a row as the header.
        named: The columns that the user asked for. Those given by name mark a row as the header.
        sheet: The sheet to read from a workbook. By default, `usual_sheet` or else the only sheet with a table.
        usual_sheet: The lower-case name of a sheet to prefer, if the workbook has it.
        sheet_flag: What errors call the option that chooses a sheet.
        encoding: The encoding of a text file. By default it is detected.
        may_be_list: Whether a text file may hold one label to a line, in which spaces separate nothing.
    """
    if typed.is_frame(source) or isinstance(source, Mapping):
        return typed.frame_table(source)
    if not isinstance(source, File | str) and not hasattr(source, "__fspath__"):
        raise InputError(f"A table is a file, a data frame or a dict of columns, not a {type(source).__name__}.")
    file = source if isinstance(source, File) else open_file(Path(source), encoding)  # type: ignore[arg-type]
    if sheet is not None and file.format != formats.EXCEL:
        raise InputError(f"{file.path} is not an Excel workbook, so it has no sheets. Leave out {sheet_flag}.")
    if file.format == formats.PARQUET:
        return typed.parquet_table(file)
    if file.format == formats.JSON_LINES:
        return typed.json_lines_table(file)
    if file.format == formats.GBFS:
        return typed.stations_table(file)
    if file.format not in (formats.TEXT, formats.EXCEL):
        raise InputError(f"{file.path} is {file.format}, and a table is needed. Give CSV, Excel or Parquet.")
    if file.format == formats.TEXT and typed.has_attributes(file):
        return typed.attributes_table(file)
    table = (
        TextTable(file, may_be_list=may_be_list)
        if file.format == formats.TEXT
        else sheet_table(file, sheet, usual_sheet, sheet_flag)
    )
    _find_header(table, known, [name for name in named if isinstance(name, str) and name and not name.isdigit()])
    if isinstance(table, TextTable):
        table.classify_comments()
    return table
