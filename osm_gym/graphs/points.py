"""`from_points`: a graph from places, with an edge wherever two are near."""

import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from osm_gym.graphs import validation
from osm_gym.graphs.point_tables import ROLES, Points, PointsSource, read_points
from osm_gym.graphs.returns import DestinationsSource, DurationsSource
from osm_gym.graphs.type_graph import CapacitiesSource, RatesSource, TypeGraph
from osm_gym.support.arrays import Floats, Ints
from osm_gym.support.errors import InputError, check_choice
from osm_gym.support.limits import SMALLEST_VALUE, check_size

_EARTH_RADIUS = 6_371_000  # Metres.
Columns = Mapping[str, str | int]


def _in_space(points: Points) -> Floats:
    """Places on Earth become points on a sphere, where the date line and the poles are nothing special."""
    if not points.on_earth:
        return points.coordinates
    north, east = np.radians(points.coordinates).T
    return _EARTH_RADIUS * np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])


def _near_pairs(types: Points, offline: Points, radius: float) -> tuple[Ints, Ints, Floats]:
    one, other = KDTree(_in_space(types)), KDTree(_in_space(offline))
    diameter = 2 * _EARTH_RADIUS
    reach = diameter * math.sin(min(radius / diameter, math.pi / 2)) if types.on_earth else radius
    reach *= 1 + 1e-9  # The distances below decide at the rim.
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
        except (TypeError, ValueError):  # It takes one number at a time, as math.exp does.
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
) -> TypeGraph:
    """Join each type to the offline vertices within `radius` of it.

    Args:
        types: where arrivals come from, as a file, a data frame, a dict of columns, or a mapping from labels to
            rows. It has a label, `latitude` and `longitude` or else `x` and `y`, and perhaps a `rate`.
        offline: what serves them, in the same form, perhaps with a `capacity`.
        radius: in metres along the Earth's surface, or in the unit of `x` and `y`.
        weight: a function of the distance, or one number. By default `1 - distance / radius`. 0 is no edge.
        rates: as for `TypeGraph`, in place of the table's. So is `capacities`.
        durations, destinations: as for `TypeGraph`.
        columns: from any of label, latitude, longitude, x, y, rate and capacity to the column that holds it.
            Give a pair of these if the two tables differ.
    """
    if isinstance(radius, bool) or not isinstance(radius, Real) or not 0 < radius < math.inf:
        raise InputError(f"radius must be a positive and finite number, not {radius!r}.")
    pair = columns if isinstance(columns, tuple | list) else (columns or {}, columns or {})
    if len(pair) != 2 or not all(isinstance(each, Mapping) for each in pair):
        raise InputError(f"columns is a mapping such as {{'label': 'depot'}}, or a pair of them, not {columns!r}.")

    def read(source: PointsSource, given: Columns, amount: str, foreign: str) -> Points:
        own = {check_choice("kind of column", role, ROLES): given[role] for role in given if role != foreign}
        return read_points(source, amount, own)

    starts = read(types, pair[0], "rate", "capacity")
    ends = read(offline, pair[1], "capacity", "rate")
    if starts.on_earth != ends.on_earth:
        raise InputError("One table has latitude and longitude, and the other x and y. Give both the same kind.")
    rows, targets, distances = _near_pairs(starts, ends, radius)
    weights = _weights((lambda distance: 1 - distance / radius) if weight is None else weight, distances)
    within = f"within {radius:g} m" if starts.on_earth else f"within {radius:g}"
    if not (kept := weights >= SMALLEST_VALUE).any():
        raise InputError(f"No pair of points {within} has a positive weight. Give a larger radius.")
    notes = [f"pairs {within}", *dict.fromkeys(starts.notes + ends.notes)]
    if alone := len(starts.labels) - len(np.unique(rows[kept])):
        notes.append(f"{alone:,} types with nothing in reach")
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
    )
