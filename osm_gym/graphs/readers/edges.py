"""The edges of a table that lists one a row."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from osm_gym.graphs.labels import number_vertices, plain_id
from osm_gym.graphs.limits import check_size
from osm_gym.graphs.options import ReadingOptions
from osm_gym.graphs.readers.building import Listing
from osm_gym.graphs.readers.preamble import Preamble
from osm_gym.graphs.readers.roles import Roles
from osm_gym.graphs.readers.values import IdColumn, NumberColumn, one_for_each
from osm_gym.graphs.tables.table import Table
from osm_gym.support.arrays import Floats, Ints
from osm_gym.support.errors import InputError

_FIXES = {
    "weight": " Or choose the columns with --columns, or read the graph with --ignore-weights.",
    "rate": " To leave the column unused, give --columns rate=",
    "capacity": " To leave the column unused, give --columns capacity=",
}


def _positions(table: Table, side: IdColumn, codes: Ints, size: int, lines: Ints) -> Ints:
    """Ids of a file that declares its size, which count from 1."""
    positions = np.empty(len(side.spellings), np.int64)
    for spelling, code in side.spellings.items():
        digits = plain_id(spelling)
        if not (digits.isascii() and digits.isdigit() and len(digits) < 19 and 1 <= int(digits) <= size):
            cause = f"vertex {spelling[:40]!r} is not from 1 to the declared {size}. Correct it, or the size line."
            raise table.error(lines[np.argmax(codes == code)], cause)
        positions[code] = int(digits) - 1
    return positions[codes]


def _number_ends(
    table: Table, preamble: Preamble, types: IdColumn, offline: IdColumn, lines: Ints
) -> tuple[Ints, Ints, Sequence[Any], Sequence[Any]]:
    left, right = types.finish(lines), offline.finish(lines)
    if preamble.shape:
        n_types, n_offline = preamble.shape
        ends = _positions(table, types, left, n_types, lines), _positions(table, offline, right, n_offline, lines)
        return *ends, range(1, n_types + 1), range(1, n_offline + 1)
    if preamble.one_vertex_set:
        vertices, labels = number_vertices([*types.spellings, *offline.spellings])
        return vertices[left], vertices[len(types.spellings) + right], labels, labels
    (rows, type_labels), (columns, offline_labels) = map(number_vertices, (types.spellings, offline.spellings))
    return rows[left], columns[right], type_labels, offline_labels


def _of_vertices(
    table: Table, role: str, values: Floats, owners: Ints, labels: Sequence[Any], lines: Ints, *, mirror: bool
) -> Floats:
    """A rate or a capacity stands on each of its vertex's rows, or on just one."""
    try:
        amounts = one_for_each(table, role, owners, labels, values, lines)
    except InputError as error:
        raise InputError(f"{error}{_FIXES[role]}") from None
    lacking = np.flatnonzero(np.isnan(amounts))
    if len(lacking := lacking if mirror else np.intersect1d(lacking, owners)):
        raise InputError(f"{table.where}: {labels[lacking[0]]!r} has no {role}. Give it one.{_FIXES[role]}")
    return np.nan_to_num(amounts, nan=1)


def list_edges(table: Table, roles: Roles, preamble: Preamble, options: ReadingOptions) -> Listing:
    mirror = preamble.symmetric if options.mirror is None else options.mirror
    preamble.one_vertex_set |= mirror
    if mirror and preamble.bipartite:
        raise InputError(f"{table.where} has two different sides, so it cannot be mirrored. Read it without mirroring.")
    types, offline = IdColumn(table, roles["type"]), IdColumn(table, roles["offline"])
    numbers = {
        role: NumberColumn(table, role, fix, None if role == "weight" else np.nan)
        for role, fix in _FIXES.items()
        if role in roles
    }
    readers: list[IdColumn | NumberColumn] = [types, offline, *numbers.values()]
    ragged = not table.header and (options.ignore_weights or preamble.unweighted or preamble.extra_columns)
    wanted = [roles[role] for role in ("type", "offline", *numbers)]
    parts, count = [], 0
    for columns, lines in table.batches(wanted, None if ragged else table.width):
        check_size(table.where, edges=(count := count + len(lines)))
        parts.append(lines)
        for reader, column in zip(readers, columns, strict=True):
            reader.add(column, lines)
    lines, values = np.concatenate(parts), {role: column.finish() for role, column in numbers.items()}
    preamble.check_count(table, count)

    ends = _number_ends(table, preamble, types, offline, lines)
    listing = Listing(table.where, *ends[:2], values.get("weight", np.ones(count)), *ends[2:], preamble.symmetric)
    if "rate" in values:
        listing.rates = _of_vertices(table, "rate", values["rate"], ends[0], ends[2], lines, mirror=mirror)
    if "capacity" in values:
        listing.capacities = _of_vertices(table, "capacity", values["capacity"], ends[1], ends[3], lines, mirror=mirror)
    listing.notes, listing.table, listing.lines = table.account(), table, lines
    return listing
