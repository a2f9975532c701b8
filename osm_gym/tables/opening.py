"""`read_table`: the one door to stage two."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, Protocol

from osm_gym.support.errors import InputError
from osm_gym.support.files import PathLike
from osm_gym.tables import formats, typed
from osm_gym.tables.delimited import TextTable
from osm_gym.tables.excel import sheet_table
from osm_gym.tables.headers import find_header
from osm_gym.tables.table import Table
from osm_gym.tables.unpacking import File, open_file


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
) -> Table:
    """Open a file of any table format, a data frame or a dict of columns.

    Args:
        known: the `column_key`s that such a table's header may have. Two of them mark a row as the header.
        named: the columns that the user asked for. Those that are names mark a row as the header.
        sheet: of a workbook. Without it, `usual_sheet` is taken if there is one, or else the only one with a table.
        sheet_flag: what errors call that option.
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
    table = TextTable(file) if file.format == formats.TEXT else sheet_table(file, sheet, usual_sheet, sheet_flag)
    find_header(table, known, [name for name in named if isinstance(name, str) and name and not name.isdigit()])
    if isinstance(table, TextTable):
        table.classify_comments()
    return table
