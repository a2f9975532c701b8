"""Which columns of a table hold the types, the offline vertices and the weights."""

import re
from collections.abc import Collection
from typing import NamedTuple

from osm_gym.graphs.readers.table import Row, Table, column_key, is_number

# Best name first: a file with both "type" and "source" means "type".
TYPE_NAMES = ("type", "types", "onlinetype", "online", "source", "src", "from", "fromnode", "left", "row", "node1")
OFFLINE_NAMES = ("offline", "offlinevertex", "target", "dst", "to", "tonode", "right", "column", "col", "node2")
WEIGHT_NAMES = ("weight", "weights", "edgeweight", "value", "w")
RATE_NAMES = ("rate", "rates", "arrivalrate", "lambda", "λ")
EDGE_COLUMNS = TYPE_NAMES + OFFLINE_NAMES + WEIGHT_NAMES


class Columns(NamedTuple):
    type: int
    offline: int
    weight: int | None
    width: int  # No row may have more cells.


def find_column(table: Table, header: Row, names: Collection[str]) -> int | None:
    keys = [column_key(cell) for cell in header[1]]
    for name in names:
        if keys.count(name) > 1:
            raise table.file.error(header[0], f"two columns are named '{name}'. Rename or remove one.")
        if name in keys:
            return keys.index(name)
    return None


def _columns_by_name(table: Table, header: Row, ignore_weights: bool) -> Columns:
    line, names = header
    type_column, offline, weight = (find_column(table, header, n) for n in (TYPE_NAMES, OFFLINE_NAMES, WEIGHT_NAMES))
    others = [index for index, name in enumerate(names) if name and index not in (type_column, offline, weight)]
    if type_column is not None and offline is not None:
        return Columns(type_column, offline, weight, len(names))
    # Unknown names are read by position, as long as that leaves no choice to make.
    wanted = [type_column, offline].count(None)
    spare = len(others) - wanted
    if spare < 0 or (spare > (weight is None) and not (ignore_weights and wanted == 2)):
        cause = f"cannot tell which of the columns {', '.join(names)} to use. Name them type, offline and weight."
        raise table.file.error(line, cause)
    type_column = others.pop(0) if type_column is None else type_column
    offline = others.pop(0) if offline is None else offline
    return Columns(type_column, offline, others[0] if weight is None and others else weight, len(names))


def _check_first_row_is_data(table: Table) -> None:
    """Refuse a first row of plain words above ids that all carry digits: it may well be a header."""
    (line, first), below = table.sample[0], table.sample[1:]
    digits_below = len(below) > 1 and all(re.search(r"\d", cell) for _, cells in below for cell in cells[:2])
    if digits_below and not any(re.search(r"\d", cell) for cell in first):
        cause = f"is '{', '.join(first)}' a header or an edge? Start the file with the header type,offline."
        raise table.file.error(line, cause)


def edge_columns(table: Table, rows: list[Row], *, ignore_weights: bool, extra_columns: bool) -> Columns:
    """`rows` are the first rows of edges."""
    if table.header:
        columns = _columns_by_name(table, table.header, ignore_weights)
        return columns._replace(weight=None) if ignore_weights else columns
    _check_first_row_is_data(table)
    line, widest = max(rows, key=lambda row: len(row[1]))
    first = min(next(index for index, cell in enumerate(cells) if cell) for _, cells in rows)
    if len(widest) - first > 3 and not (ignore_weights or extra_columns):
        comma = table.delimiter == "," and all(map(is_number, widest[-2:]))
        fix = "Use decimal points, or add" if comma else "Add"
        raise table.file.error(line, f"{len(widest)} columns and no header. {fix} a header: type, offline, weight, ...")
    weight = first + 2 if len(widest) - first > 2 and not ignore_weights else None
    return Columns(first, first + 1, weight, 1000 if ignore_weights or extra_columns else max(len(widest), first + 2))
