"""Reading of edge lists: tables with one edge per row."""

import contextlib
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from osm_gym.graphs.labels import Labels, number_vertices, plain_id
from osm_gym.graphs.options import KEYWORDS, OFFLINE_ROLES, ROLES, ReadingOptions
from osm_gym.graphs.readers.building import Listing, cannot_mirror
from osm_gym.graphs.readers.preamble import Preamble
from osm_gym.graphs.readers.roles import Roles
from osm_gym.graphs.readers.values import IdColumn, NumberColumn, label_for_each, one_for_each
from osm_gym.support.arrays import Flags, Floats, Ints
from osm_gym.support.errors import InputError
from osm_gym.support.limits import check_size
from osm_gym.tables.bad_rows import parse_good_rows
from osm_gym.tables.table import BadRowsError, Cells, Table, texts

_FIXES = {
    "weight": " Or choose the columns with --columns, or read the graph with --ignore-weights.",
    "rate": " To leave the column unused, give --columns rate= (None in Python).",
    "capacity": " To leave the column unused, give --columns capacity= (None in Python).",
    "budget": " To leave the column unused, give --columns budget= (None in Python).",
    "duration": "",
}


def _positions(table: Table, side: IdColumn, codes: Ints, size: int) -> Ints:
    """Convert the ids of a file that declares its size, which count from 1, to positions from 0."""
    positions = np.empty(len(side.spellings), np.int64)
    for spelling, code in side.spellings.items():
        digits = plain_id(spelling)
        if not (digits.isascii() and digits.isdigit() and len(digits) < 19 and 1 <= int(digits) <= size):
            cause = f"vertex {spelling[:40]!r} is not from 1 to the declared {size}. Correct it, or the size line."
            raise table.error(side.lines[np.argmax(codes == code)], cause)
        positions[code] = int(digits) - 1
    return positions[codes]


def _number_ends(
    table: Table, preamble: Preamble, types: IdColumn, offline: IdColumn
) -> tuple[Ints, Ints, Labels, Labels]:
    left = types.codes
    right = offline.codes
    if preamble.shape:
        n_types, n_offline = preamble.shape
        ends = _positions(table, types, left, n_types), _positions(table, offline, right, n_offline)
        return *ends, range(1, n_types + 1), range(1, n_offline + 1)
    if preamble.one_vertex_set:
        vertices, labels = number_vertices([*types.spellings, *offline.spellings])
        return vertices[left], vertices[len(types.spellings) + right], labels, labels
    (rows, type_labels), (columns, offline_labels) = map(number_vertices, (types.spellings, offline.spellings))
    return rows[left], columns[right], type_labels, offline_labels


def _per_vertex(
    table: Table, role: str, values: Floats, side: IdColumn, owners: Ints, labels: Labels, *, mirror: bool
) -> Floats:
    """Return each vertex's rate, capacity, budget or duration, which may be given on all of its rows or on just one."""
    amounts = one_for_each(table, role, owners, labels, values, side.lines, _FIXES[role])
    lacking = np.flatnonzero(np.isnan(amounts))
    if len(lacking := lacking if mirror else np.intersect1d(lacking, owners)):
        raise InputError(f"{table.where}: {labels[lacking[0]]!r} has no {role}. Give it one.{_FIXES[role]}")
    return np.nan_to_num(amounts, nan=1)


def _edge_rows(cells: dict[str, np.ndarray]) -> Flags | slice:
    """Select the rows that are edges. A row with only a type and a rate declares a type that has no edges."""
    if "rate" not in cells:
        return slice(None)
    filled = {
        role: np.array(texts(cells[role]), object) != "" for role in ("offline", "weight", "rate") if role in cells
    }
    return filled["offline"] | filled.get("weight", False) | ~filled["rate"]


class _Columns(NamedTuple):
    types: IdColumn
    offline: IdColumn
    numbers: dict[str, Floats]
    destinations: list[str]


def _parse(table: Table, roles: Roles, batches: Iterable[Cells]) -> _Columns:
    """Parse batches of rows, whose columns are those of `roles` in that order."""
    types = IdColumn(table, roles["type"], "type")
    offline = IdColumn(table, roles["offline"], "offline vertex")
    numbers = {
        role: NumberColumn(table, role, fix, None if role == "weight" else np.nan)
        for role, fix in _FIXES.items()
        if role in roles
    }
    readers: dict[str, IdColumn | NumberColumn] = {"type": types, "offline": offline, **numbers}
    destinations: list[str] = []
    count = 0
    for columns, lines in batches:
        count += len(lines)
        check_size(table.where, edges=count)
        cells = dict(zip(roles, columns, strict=True))
        if "destination" in cells:
            destinations += texts(cells["destination"])
        edges = _edge_rows(cells)
        for role, reader in readers.items():
            own = slice(None) if role in ("type", "rate", "duration") else edges
            reader.add(cells[role][own], lines[own])
    types.finish()
    offline.finish()
    return _Columns(types, offline, {role: column.finish() for role, column in numbers.items()}, destinations)


def _read_columns(table: Table, roles: Roles, *, ragged: bool, skip: bool) -> _Columns:
    """Parse the table in batches, which need less memory. Read it whole only to skip or count bad rows."""
    roles = {role: roles[role] for role in ROLES if role in roles}
    wanted = list(roles.values())
    if not skip:
        with contextlib.suppress(BadRowsError):
            return _parse(table, roles, table.batches(wanted, None if ragged else table.width))
    labels = {0: "type", 1: "offline vertex"}
    return parse_good_rows(table, wanted, lambda cells: _parse(table, roles, [cells]), labels, skip=skip, ragged=ragged)


def list_edges(table: Table, roles: Roles, preamble: Preamble, options: ReadingOptions) -> Listing:
    mirror = preamble.symmetric if options.mirror is None else options.mirror
    preamble.one_vertex_set |= mirror
    if mirror and preamble.bipartite:
        raise cannot_mirror(table.where)
    ragged = not table.header and (options.ignore_weights or preamble.unweighted or preamble.extra_columns)
    types, offline, values, destinations = _read_columns(table, roles, ragged=ragged, skip=options.skip_bad_rows)
    preamble.check_count(table, len(types.lines) + table.left_out.total())

    rows, vertices, *labels = _number_ends(table, preamble, types, offline)
    if table.may_be_undirected and options.mirror is None and (both := types.spellings.keys() & offline.spellings):
        table.guess(f"{min(both)} is on both sides, and each edge read as listed (--mirror or --no-mirror settles it)")
    edge_types = rows if len(rows) == len(vertices) else rows[np.isin(types.lines, offline.lines)]
    weights = values.pop("weight", np.ones(len(edge_types)))
    by_vertex: dict[str, object] = {}
    for role, amounts in values.items():
        side, owners, own_labels = (offline, vertices, labels[1]) if role in OFFLINE_ROLES else (types, rows, labels[0])
        by_vertex[KEYWORDS[role]] = _per_vertex(table, role, amounts, side, owners, own_labels, mirror=mirror)
    if "destination" in roles:
        by_vertex["destinations"] = label_for_each(table, "destination", rows, labels[0], destinations, types.lines)
    return Listing(
        table, edge_types, vertices, weights, labels[0], labels[1], preamble.symmetric, by_vertex, offline.lines
    )
