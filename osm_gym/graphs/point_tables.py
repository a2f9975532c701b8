"""Tables of labelled coordinates."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from osm_gym.graphs.readers import names
from osm_gym.graphs.readers.values import NumberColumn, as_float
from osm_gym.support.arrays import Floats, Ints
from osm_gym.support.errors import InputError
from osm_gym.tables.opening import TableSource, read_table
from osm_gym.tables.table import Table, column_key, is_number, texts

PointsSource = TableSource | Mapping[Any, Mapping[str, Any]] | Sequence[Mapping[str, Any]]

_NAMES = {  # For each role, the keys that its column may have, the surest first.
    "label": ("label", "id", "type", "offline", "name"),
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon", "lng", "long"),
    "x": ("x", "easting"),
    "y": ("y", "northing"),
    "rate": names.RATE_NAMES,
    "capacity": names.CAPACITY_NAMES,
}
_LOCATION_NAMES = ("zone", "station", "stop", "depot", "store", "site", "location", "zip", "postcode", "code")
ROLES = tuple(_NAMES)
_BOUNDS = {"latitude": (-90, 90), "longitude": (-180, 360)}


class Points(NamedTuple):
    labels: list[str]
    coordinates: Floats  # A row for each point: latitude and longitude in degrees, or x and y.
    on_earth: bool
    amounts: Floats | None  # Rates or capacities, if the table has them.
    notes: list[str]


def _as_table_source(source: Any) -> TableSource:
    """Records, and mappings from labels to records, become dicts of columns."""
    if isinstance(source, Mapping) and isinstance(source.get("data"), Mapping) and "stations" in source["data"]:
        source = source["data"]["stations"]  # GBFS, already parsed.
    if isinstance(source, Mapping) and source and all(isinstance(row, Mapping) for row in source.values()):
        source = [{**row, "label": label} for label, row in source.items()]
    if isinstance(source, list | tuple) and source and all(isinstance(row, Mapping) for row in source):
        return {name: [row.get(name) for row in source] for name in source[0]}
    return source


def _find_roles(table: Table, given: Mapping[str, str | int]) -> dict[str, int]:
    found = {role: table.find(column) for role, column in given.items()}
    keys = [column_key(name) for name in table.names]
    for role, known in _NAMES.items():
        named = [index for key in known for index in range(table.width) if keys[index] == key]
        if not named and role in ("latitude", "longitude"):  # Such as pickup_lat.
            pattern = rf".*([\W_]|[a-z](?=L))(?i:{'|'.join(known)})"
            named = [index for index, name in enumerate(table.names) if re.fullmatch(pattern, name)]
            named = named if len(named) == 1 else []
        if role == "label":
            # Logs refer to station_id rather than to name. A column called "type" may hold kinds of places.
            ids = [
                i for i, key in enumerate(keys) if key in _LOCATION_NAMES and table.names[i].casefold().endswith("id")
            ]
            if named and keys[named[0]] == "name":
                named = ids + named
            named.sort(key=lambda index: -len(set(table.sampled(index))))
        if named := [index for index in named if index not in found.values()]:
            found.setdefault(role, named[0])
    return found


def _guess_label(table: Table, taken: Sequence[int]) -> int | None:
    """An unassigned column that is named as an id is, or holds words, or comes first. Few repeats are preferred."""

    def evidence(index: int) -> tuple[bool, ...]:
        name = table.names[index]
        named_as_id = re.search(r"(?i)[\W_]id$", name) is not None
        return (
            named_as_id,
            not any(map(is_number, table.sampled(index))),
            column_key(name) in _LOCATION_NAMES,
            index == 0,
        )

    likely = [index for index in range(table.width) if index not in taken and any(evidence(index))]
    return max(likely, key=lambda index: (len(set(table.sampled(index))), evidence(index)), default=None)


def _degrees(table: Table, role: str, column: np.ndarray, lines: Ints) -> Floats:
    """They never reach a thousand, so either mark is a decimal one."""
    cells = [cell.strip().replace(",", ".") for cell in texts(column)]
    values = np.array(list(map(as_float, cells)))
    low, high = _BOUNDS[role]
    if len(wrong := np.flatnonzero(~((values >= low) & (values <= high)))):
        cell = cells[wrong[0]]
        swapped = role == "latitude" and abs(values[wrong[0]]) > 90
        fix = "Check that latitude and longitude are not swapped." if swapped else "Fix it."
        cause = f"the {role} {cell[:40]!r} is not a plain number from {low:g} to {high:g}. {fix}"
        raise table.error(int(lines[wrong[0]]), cause if cell else f"the {role} is missing. Fill it in.")
    return values


def _numbers(table: Table, role: str, column: np.ndarray, lines: Ints) -> Floats:
    if role in _BOUNDS:
        return _degrees(table, role, column, lines)
    return NumberColumn(table, role, signed=role in ("x", "y")).read(column, lines)


def _labels(table: Table, column: np.ndarray, lines: Ints) -> list[str]:
    labels = [re.sub(r"^(-?\d+)\.0$", r"\1", cell.strip()) for cell in texts(column)]
    seen = {""}
    for label, line in zip(labels, lines, strict=True):
        if label in seen:
            fault = f"the label {label!r} is used twice" if label else "the label is missing"
            raise table.error(int(line), f"{fault}. Give each point its own.")
        seen.add(label)
    return labels


def _row_numbers(source: Any, count: int) -> Ints:
    """A data frame's own, so that values with the same index find their points."""
    indexed = hasattr(source, "iloc") and source.index.dtype.kind == "i" and source.index.is_unique
    return np.asarray(source.index) if indexed else np.arange(count)


def read_points(source: PointsSource, amount: str, columns: Mapping[str, str | int]) -> Points:
    """`amount` is the role that this side may have: "rate" or "capacity"."""
    known = [key for keys in _NAMES.values() for key in keys]
    table = read_table(_as_table_source(source), known=known, named=list(columns.values()))
    if not table.sample:
        raise InputError(f"{table.where} has no rows. Give one point a row.")
    roles = _find_roles(table, columns)
    on_earth = {"latitude", "longitude"} <= set(roles) and not {"x", "y"} & set(columns)
    axes = ["latitude", "longitude"] if on_earth else ["x", "y"]
    if not set(axes) <= set(roles):
        raise InputError(
            f"{table.where} needs the columns latitude and longitude, or x and y, and has "
            f"{', '.join(map(table.title, range(min(table.width, 10))))}. Rename them, or say which they are, as in "
            "columns={'latitude': 'north', 'longitude': 'east'}. A mapping of points is {'depot': {'x': 0, 'y': 1}}."
        )
    if "label" not in roles and (label := _guess_label(table, list(roles.values()))) is not None:
        roles["label"] = label
    used = [role for role in (*axes, amount, "label") if role in roles]
    cells, lines = table.read([roles[role] for role in used])
    by_role = dict(zip(used, cells, strict=True))
    labels = _labels(table, by_role.pop("label", _row_numbers(source, len(lines))), lines)
    numbers = {role: _numbers(table, role, column, lines) for role, column in by_role.items()}
    notes = [f"labels from {table.title(roles['label'])}"] if "label" in roles else []
    notes += filter(None, [table.unused_note([roles[role] for role in used])])
    coordinates = np.column_stack([numbers[axis] for axis in axes])
    return Points(labels, coordinates, on_earth, numbers.get(amount), notes + table.all_notes())
