"""The reader of every text graph file: a table of edges below an optional preamble."""

import re
from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from osm_gym.graphs.limits import MAX_EDGES, check_size
from osm_gym.graphs.readers.columns import EDGE_COLUMNS, Columns, edge_columns
from osm_gym.graphs.readers.preamble import Preamble, read_preamble
from osm_gym.graphs.readers.table import SPREADSHEET_ERROR, Table, is_number
from osm_gym.graphs.readers.text import read_text
from osm_gym.graphs.readers.values import NumberColumn, number_vertices, plain_id
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.graphs.validation import ConflictingEdgeError, distinct_edges
from osm_gym.support.arrays import Floats, Ints
from osm_gym.support.errors import InputError

_PLACEHOLDER = re.compile(rf"nan|n/?a|null|none|-?inf|[-?]|{SPREADSHEET_ERROR}", re.IGNORECASE)


@dataclass
class _Side:
    """One end of every edge: the distinct spellings, and which of them each row has."""

    spellings: dict[str, int]
    codes: Ints


def _read_rows(table: Table, columns: Columns, after_line: int) -> tuple[Ints, _Side, _Side, Floats]:
    file = table.file
    lines, type_codes, offline_codes = array("q"), array("q"), array("q")
    types: dict[str, int] = {}
    offline: dict[str, int] = {}
    weights = NumberColumn(file, "weight", table.delimiter)
    type_column, offline_column, weight_column, width = columns
    needed = max(type_column, offline_column) + 1
    for line, cells in table.rows():
        if line <= after_line:
            continue
        if len(cells) < needed or not cells[type_column] or not cells[offline_column]:
            cause = "an edge needs a type and an offline vertex. Complete the row; the file may be truncated."
            raise file.error(line, cause)
        if len(cells) > width:
            raise file.error(line, f"{len(cells)} cells where {width} are expected. Quote cells that hold a delimiter.")
        if len(lines) == MAX_EDGES:
            check_size(f"{file.path}, line {line}", edges=MAX_EDGES + 1)
        lines.append(line)
        type_codes.append(types.setdefault(cells[type_column], len(types)))
        offline_codes.append(offline.setdefault(cells[offline_column], len(offline)))
        if weight_column is not None:
            weights.add(line, cells[weight_column] if weight_column < len(cells) else "")
    sides = _Side(types, np.asarray(type_codes)), _Side(offline, np.asarray(offline_codes))
    return np.asarray(lines), *sides, np.ones(len(lines)) if weight_column is None else weights.finish()


def _refuse_placeholders(table: Table, side: _Side, lines: Ints) -> None:
    """Among numeric ids, "NaN" or "n/a" is a missing value and not a name."""
    words = [spelling for spelling in side.spellings if not is_number(spelling)]
    if 0 < len(words) < len(side.spellings) and all(map(_PLACEHOLDER.fullmatch, words)):
        line = lines[np.argmax(side.codes == side.spellings[words[0]])]
        raise table.file.error(line, f"{words[0]!r} stands where a vertex id should. Fill it in, or remove the row.")


def _positions(table: Table, side: _Side, size: int, lines: Ints) -> Ints:
    """Ids of a file that declares its size, which count from 1."""
    positions = np.empty(len(side.spellings), np.int64)
    for spelling, code in side.spellings.items():
        digits = plain_id(spelling)
        if not (digits.isascii() and digits.isdigit() and len(digits) < 19 and 1 <= int(digits) <= size):
            cause = f"vertex {spelling[:40]!r} is not from 1 to the declared {size}. Correct it, or the size line."
            raise table.file.error(lines[np.argmax(side.codes == code)], cause)
        positions[code] = int(digits) - 1
    return positions[side.codes]


def _number_ends(
    table: Table, preamble: Preamble, types: _Side, offline: _Side, lines: Ints
) -> tuple[Ints, Ints, Sequence[Any], Sequence[Any]]:
    for side in (types, offline):
        _refuse_placeholders(table, side, lines)
    if preamble.shape:
        n_types, n_offline = preamble.shape
        ends = _positions(table, types, n_types, lines), _positions(table, offline, n_offline, lines)
        return *ends, range(1, n_types + 1), range(1, n_offline + 1)
    if preamble.one_vertex_set:
        vertices, labels = number_vertices([*types.spellings, *offline.spellings])
        return vertices[types.codes], vertices[len(types.spellings) + offline.codes], labels, labels
    (rows, type_labels), (columns, offline_labels) = map(number_vertices, (types.spellings, offline.spellings))
    return rows[types.codes], columns[offline.codes], type_labels, offline_labels


def read_edges(path: Path, *, mirror: bool | None, ignore_weights: bool, encoding: str | None) -> TypeGraph:
    """Read a graph. With `mirror=None` it is mirrored if the file says that it is symmetric."""
    table = Table(read_text(path, encoding), EDGE_COLUMNS)
    preamble = read_preamble(table)
    mirror = preamble.symmetric if mirror is None else mirror
    preamble.one_vertex_set |= mirror
    if mirror and (preamble.bipartite or (preamble.shape and preamble.shape[0] != preamble.shape[1])):
        raise InputError(f"{path} has two different sides, so it cannot be mirrored. Read it without mirroring.")
    first_rows = [row for row in table.sample if row[0] > preamble.size_line]
    if not first_rows:
        raise InputError(f"{path} has no edges; it may be truncated. Give one edge a line: type,offline[,weight].")
    ignore_weights |= preamble.unweighted
    columns = edge_columns(table, first_rows, ignore_weights=ignore_weights, extra_columns=preamble.extra_columns)
    lines, types, offline, weights = _read_rows(table, columns, preamble.size_line)
    if preamble.edge_counts and not min(preamble.edge_counts) <= len(lines) <= max(preamble.edge_counts):
        fault = "The file is truncated" if len(lines) < preamble.edge_counts[0] else "The count is wrong"
        cause = f"{preamble.edge_counts[0]:,} edges are declared but {len(lines):,} follow. {fault}; get a whole copy."
        raise table.file.error(preamble.size_line, cause)

    rows, cols, type_labels, offline_labels = _number_ends(table, preamble, types, offline, lines)
    if mirror:
        rows, cols = np.column_stack([rows, cols]).ravel(), np.column_stack([cols, rows]).ravel()
        weights, lines = np.repeat(weights, 2), np.repeat(lines, 2)
    # As in a matrix, weight 0 is no edge. It still conflicts with another weight for the same pair.
    present = weights > 0
    try:
        if not present.all():
            distinct_edges(rows, cols, weights, (type_labels, offline_labels))
            rows, cols, weights = rows[present], cols[present], weights[present]
        return TypeGraph(
            rows,
            cols,
            weights,
            shape=(len(type_labels), len(offline_labels)),
            type_labels=type_labels,
            offline_labels=offline_labels,
            name=Path(path.name.removesuffix(".gz")).stem,
            notes=["mirrored" if mirror else "not mirrored", *table.notes, *table.file.notes],
        )
    except ConflictingEdgeError as error:
        first, second = lines[list(error.positions)]
        raise table.file.error(second, f"with line {first}, {error}") from error
