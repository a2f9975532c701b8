"""`from_points`, which reads two tables of coordinates and joins the points that are near each other."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from osm_gym.graphs import validation
from osm_gym.graphs.alignment import CapacitiesSource, RatesSource
from osm_gym.graphs.options import KEYWORDS
from osm_gym.graphs.readers import names
from osm_gym.graphs.readers.values import NumberColumn, as_float
from osm_gym.graphs.returns import DestinationsSource, DurationsSource
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.support.arrays import Floats, Ints
from osm_gym.support.errors import InputError, check_choice, check_flag
from osm_gym.support.limits import SMALLEST_VALUE, check_size
from osm_gym.support.text import counted
from osm_gym.tables.bad_rows import parse_good_rows
from osm_gym.tables.opening import TableSource, read_table
from osm_gym.tables.table import Cells, Table, column_key, encoding_hint, is_number, texts
from osm_gym.tables.typed import record_columns

PointsSource = TableSource | Mapping[Any, Mapping[str, Any]] | Sequence[Mapping[str, Any]]
Columns = Mapping[str, str | int]

_NAMES = {  # For each role, the keys that its column may have, the most reliable first.
    "label": ("label", "id", "type", "offline", "name"),
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon", "lng", "long"),
    "x": ("x", "easting"),
    "y": ("y", "northing"),
    "rate": names.RATE_NAMES,
    "capacity": names.CAPACITY_NAMES,
}
_LOCATION_NAMES = ("zone", "station", "stop", "depot", "store", "site", "location", "zip", "postcode", "code")
_ROLES = tuple(_NAMES)
_BOUNDS = {"latitude": (-90, 90), "longitude": (-180, 360)}
_EARTH_RADIUS = 6_371_000  # Metres.


class Points(NamedTuple):
    labels: list[str]
    coordinates: Floats  # A row for each point: latitude and longitude in degrees, or x and y.
    on_earth: bool
    amounts: Floats | None  # Rates or capacities, if the table has them.
    notes: list[str]
    cautions: list[str]


class _Options(NamedTuple):
    radius: float
    encoding: str | None
    skip_bad_rows: bool


def _as_table_source(source: Any) -> TableSource:
    """Convert a list of records, or a mapping from labels to records, to a dict of columns. Other sources are kept."""
    if isinstance(source, Mapping) and isinstance(source.get("data"), Mapping) and "stations" in source["data"]:
        source = source["data"]["stations"]  # GBFS, already parsed.
    if isinstance(source, Mapping) and source and all(isinstance(row, Mapping) for row in source.values()):
        source = [{**row, "label": label} for label, row in source.items()]
    if isinstance(source, list | tuple) and source and all(isinstance(row, Mapping) for row in source):
        return record_columns(source)
    return source


def _find_roles(table: Table, given: Columns) -> dict[str, int]:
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
    """Return the column outside `taken` that most likely holds the labels, or None.

    A candidate is named like an id or a place, holds words, or comes first. The one with the fewest repeats wins.
    """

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
    """Parse latitudes or longitudes. They never reach 1,000, so a comma or a point is always a decimal mark."""
    cells = [cell.strip().replace(",", ".") for cell in texts(column)]
    values = np.array(list(map(as_float, cells)))
    low, high = _BOUNDS[role]
    if len(wrong := np.flatnonzero(~((values >= low) & (values <= high)))):
        cell = cells[wrong[0]]
        swapped = role == "latitude" and abs(values[wrong[0]]) > 90
        fix = "Check that latitude and longitude are not swapped." if swapped else "Fix it."
        cause = f"the {role} {cell[:40]!r} is not a plain number from {low:g} to {high:g}. {fix}"
        if swapped and 2 * len(wrong) > len(cells):
            raise table.error(int(lines[wrong[0]]), cause)
        raise table.bad_rows(lines[wrong], f"{role} unusable", cause if cell else f"the {role} is missing. Fill it in.")
    return values


def _numbers(table: Table, role: str, column: np.ndarray, lines: Ints) -> Floats:
    if role in _BOUNDS:
        return _degrees(table, role, column, lines)
    return NumberColumn(table, role, signed=role in ("x", "y")).read(column, lines)


def _labels(table: Table, column: np.ndarray, lines: Ints) -> tuple[Ints, list[str]]:
    """Return the number of each row's label, and the labels in the order in which they first appear."""
    cells = texts(column)
    plain = {cell: re.sub(r"^(-?\d+)\.0$", r"\1", cell.strip()) for cell in dict.fromkeys(cells)}
    numbers = {label: number for number, label in enumerate(dict.fromkeys(plain.values()))}
    codes = np.array([numbers[plain[cell]] for cell in cells])
    if "" in numbers:
        raise table.bad_rows(lines[codes == numbers[""]], "label missing", "the label is missing. Give each point one.")
    return codes, list(numbers)


def _medians(codes: Ints, values: Floats) -> Floats:
    """Return the lower median of the values that have each code."""
    counts = np.bincount(codes)
    return values[np.lexsort((values, codes))][counts.cumsum() - counts + (counts - 1) // 2]


def _merged(table: Table, rows: Points, codes: Ints, lines: Ints, radius: float | None) -> Points:
    """Make one point of the rows that share a label, as the trips from one station do.

    With a `radius` the point is their median, and most must lie that near it. Without one they must all agree.
    """
    coordinates = np.column_stack([_medians(codes, axis) for axis in rows.coordinates.T])
    amounts = None if rows.amounts is None else _medians(codes, rows.amounts)
    points = rows._replace(coordinates=coordinates, amounts=amounts)
    distances = np.linalg.norm(_cartesian(rows) - _cartesian(points)[codes], axis=1)
    wrong = distances > (radius or 0)
    if radius:
        wrong &= (2 * np.bincount(codes, wrong) >= np.bincount(codes))[codes]
    if amounts is not None:
        wrong |= rows.amounts != amounts[codes]
    if wrong.any():
        row = int(wrong.argmax())
        fix = "" if radius else " If the rows are trips, name the column of their places with columns={'label': ...}."
        cause = f"the label {rows.labels[codes[row]]!r} is used twice, for points that differ. Give each its own."
        raise table.error(int(lines[row]), cause + fix)
    if len(codes) > len(rows.labels):
        table.notes.append(f"{counted(len(codes), 'row')} merged by label into {counted(len(rows.labels), 'point')}")
    return points


def _warn_of_degrees(table: Table, points: Points, radius: float) -> None:
    """Warn if x and y could be degrees, and the radius is so long beside them that it seems to be in metres."""
    low, high = np.sort(np.abs(points.coordinates).max(axis=0))
    extent = np.linalg.norm(np.ptp(points.coordinates, axis=0))
    if low <= 90 and 1 < high <= 180 and (points.coordinates % 1).any() and radius > max(2 * extent, 20):
        table.guess(
            "x and y read as a plane, where the radius spans all the points; if they are degrees, give "
            "columns={'longitude': 'x', 'latitude': 'y'}"
        )


def _row_numbers(source: Any, count: int) -> Ints:
    """Return default labels: a data frame's integer index, so that values with that index match, or else positions."""
    indexed = hasattr(source, "iloc") and source.index.dtype.kind == "i" and source.index.is_unique
    return np.asarray(source.index) if indexed else np.arange(count)


def _check_none_missing(table: Table, amount: str, column: np.ndarray, labels: np.ndarray, lines: Ints) -> None:
    """Refuse a column of rates or capacities with a blank, which GBFS allows, and name the first such point."""
    if (blank := np.array(texts(column), object) == "").any():
        cause = f"the {amount} is missing for {str(labels[blank][0])!r}. Fill it in, or give {KEYWORDS[amount]}=."
        raise table.bad_rows(lines[blank], f"{amount} missing", cause)


def _read_points(source: PointsSource, amount: str | None, columns: Columns, options: _Options) -> Points:
    """Read one side's table. `amount` is the optional column to read for this side: "rate" or "capacity"."""
    known = [key for keys in _NAMES.values() for key in keys]
    table = read_table(_as_table_source(source), known=known, named=list(columns.values()), encoding=options.encoding)
    if not table.sample:
        raise InputError(f"{table.where} has no rows. Give one point per row.")
    roles = _find_roles(table, columns)
    on_earth = {"latitude", "longitude"} <= set(roles) and not {"x", "y"} & set(columns)
    axes = ["latitude", "longitude"] if on_earth else ["x", "y"]
    if not set(axes) <= set(roles):
        raise InputError(
            f"{table.where} needs the columns latitude and longitude, or x and y, and has "
            f"{', '.join(map(table.title, range(min(table.width, 10))))}. Rename them, or say which they are, as in "
            "columns={'latitude': 'north', 'longitude': 'east'}. A mapping of points is {'depot': {'x': 0, 'y': 1}}."
            + encoding_hint(table.notes)
        )
    if "label" not in roles and (label := _guess_label(table, list(roles.values()))) is not None:
        roles["label"] = label
    used = [role for role in (*axes, amount, "label") if role and role in roles]
    wanted = [roles[role] for role in used]
    every_line = None if "label" in roles else table.read(wanted[:1], ragged=True).lines

    def parse(cells: Cells) -> Points:
        by_role = dict(zip(used, cells.columns, strict=True))
        if every_line is not None:
            by_role["label"] = _row_numbers(source, len(every_line))[np.searchsorted(every_line, cells.lines)]
        codes, labels = _labels(table, by_role["label"], cells.lines)
        coordinates = np.column_stack([_numbers(table, axis, by_role[axis], cells.lines) for axis in axes])
        amounts = None
        if amount and amount in by_role:
            _check_none_missing(table, amount, by_role[amount], by_role["label"], cells.lines)
            amounts = _numbers(table, amount, by_role[amount], cells.lines)
        rows = Points(labels, coordinates, on_earth, amounts, [], table.cautions)
        return _merged(table, rows, codes, cells.lines, options.radius if "label" in columns else None)

    label_roles = {len(used) - 1: "label"} if "label" in roles else {}
    points = parse_good_rows(table, wanted, parse, label_roles, skip=options.skip_bad_rows)
    if not on_earth and not {"x", "y"} & set(columns):
        _warn_of_degrees(table, points, options.radius)
    notes = [f"labels from {table.title(roles['label'])}"] if "label" in roles else []
    return points._replace(notes=[*notes, *filter(None, [table.unused_note(wanted)]), *table.all_notes()])


def _cartesian(points: Points) -> Floats:
    """Return Cartesian coordinates. Places on Earth go on a sphere, so the date line and poles need no special case."""
    if not points.on_earth:
        return points.coordinates
    north, east = np.radians(points.coordinates).T
    return _EARTH_RADIUS * np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])


def _near_pairs(types: Points, offline: Points, radius: float) -> tuple[Ints, Ints, Floats]:
    one, other = KDTree(_cartesian(types)), KDTree(_cartesian(offline))
    diameter = 2 * _EARTH_RADIUS
    reach = diameter * math.sin(min(radius / diameter, math.pi / 2)) if types.on_earth else radius
    reach *= 1 + 1e-9  # Search slightly too far, and let the exact distances below decide at the boundary.
    check_size(f"A radius of {radius:g}", edges=one.count_neighbors(other, reach))
    pairs = one.sparse_distance_matrix(other, reach, output_type="ndarray")
    pairs = pairs[np.lexsort((pairs["j"], pairs["i"]))]
    distances = diameter * np.arcsin(np.minimum(pairs["v"] / diameter, 1)) if types.on_earth else pairs["v"]
    near = distances <= radius
    return pairs["i"][near], pairs["j"][near], distances[near]


def _weights(weight: float | Callable[[Any], Any], distances: Floats) -> Floats:
    values: Any = weight
    if callable(weight):
        try:
            values = weight(distances.copy())
        except (TypeError, ValueError):  # The function may accept only scalars, as math.exp does.
            values = [weight(distance) for distance in distances.tolist()]
    weights = validation.real_array("The weights", values)
    if weights.shape not in ((), distances.shape):
        raise InputError(f"weight gave shape {weights.shape} for {len(distances)} distances. Give one weight for each.")
    weights = np.broadcast_to(weights, distances.shape)
    if len(wrong := np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))):
        raise InputError(
            f"The weight at distance {distances[wrong[0]]:g} is {weights[wrong[0]]:g}. "
            "Within the radius it must be finite and not negative. A weight of 0 is no edge."
        )
    return weights


def from_points(
    types: PointsSource,
    offline: PointsSource,
    radius: float,
    *,
    weight: float | Callable[[Any], Any] | None = None,
    rates: RatesSource | None = None,
    capacities: CapacitiesSource | None = None,
    durations: DurationsSource | None = None,
    destinations: DestinationsSource | None = None,
    columns: Columns | tuple[Columns, Columns] | None = None,
    name: str = "points",
    encoding: str | None = None,
    skip_bad_rows: bool = False,
) -> TypeGraph:
    """Make a graph that joins each type to the offline vertices within `radius` of it.

    Args:
        types: The places that arrivals come from, as a file, a data frame, a dict of columns, or a mapping from labels
            to rows. Each has a label, `latitude` and `longitude` or else `x` and `y`, and optionally a `rate`.
            Rows with one label are one place, so a table of trips will do.
        offline: The places that serve them, in the same form, optionally with a `capacity`.
        radius: The longest edge, in metres along the Earth's surface or in the unit of `x` and `y`.
        weight: A function of the distance, or one number. By default `1 - distance / radius`. Weight 0 is no edge.
        rates: Rates in any form that `TypeGraph` accepts, instead of the table's.
        capacities: Capacities in any form that `TypeGraph` accepts, instead of the table's.
        durations: For a fleet, durations in any form that `TypeGraph` accepts.
        destinations: For a fleet, destinations in any form that `TypeGraph` accepts.
        columns: A mapping from any of label, latitude, longitude, x, y, rate and capacity to the column that holds it.
            Give a pair of mappings if the two tables differ.
        name: The graph's name.
        encoding: The encoding of text files, if it is not UTF-8, UTF-16 or Windows-1252.
        skip_bad_rows: Whether to leave out, and count, the rows that have a missing or unusable cell.

    Returns:
        The graph, with a type per place of `types` and an offline vertex per place of `offline`.
    """
    if isinstance(radius, bool) or not isinstance(radius, Real) or not 0 < radius < math.inf:
        raise InputError(f"radius must be a positive and finite number, not {radius!r}.")
    pair = columns if isinstance(columns, tuple | list) else (columns or {}, columns or {})
    if len(pair) != 2 or not all(isinstance(each, Mapping) for each in pair):
        raise InputError(f"columns is a mapping such as {{'label': 'depot'}}, or a pair of them, not {columns!r}.")

    options = _Options(radius, encoding, check_flag("skip_bad_rows", skip_bad_rows))

    def read(source: PointsSource, given: Columns, amount: str | None, foreign: str) -> Points:
        own = {check_choice("kind of column", role, _ROLES): given[role] for role in given if role != foreign}
        return _read_points(source, amount, own, options)

    starts = read(types, pair[0], "rate" if rates is None else None, "capacity")
    ends = read(offline, pair[1], "capacity" if capacities is None else None, "rate")
    if starts.on_earth != ends.on_earth:
        raise InputError("One table has latitude and longitude, and the other x and y. Give both the same kind.")
    rows, targets, distances = _near_pairs(starts, ends, radius)
    weights = _weights((lambda distance: 1 - distance / radius) if weight is None else weight, distances)
    within = f"within {radius:g} m" if starts.on_earth else f"within {radius:g}"
    if not (kept := weights >= SMALLEST_VALUE).any():
        raise InputError(f"No pair of points {within} has a positive weight. Give a larger radius.")
    notes = [f"pairs {within}", *dict.fromkeys(starts.notes + ends.notes)]
    if alone := len(starts.labels) - len(np.unique(rows[kept])):
        notes.append(f"{counted(alone, 'type')} with nothing in reach")
    return TypeGraph(
        rows[kept],
        targets[kept],
        weights[kept],
        shape=(len(starts.labels), len(ends.labels)),
        rates=starts.amounts if rates is None else rates,
        capacities=ends.amounts if capacities is None else capacities,
        durations=durations,
        destinations=destinations,
        type_labels=starts.labels,
        offline_labels=ends.labels,
        name=name,
        notes=notes,
        cautions=starts.cautions + ends.cautions,
    )
