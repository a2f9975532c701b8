"""San Francisco's bike share in 2014: Bay Area Bike Share's open data, as packaged in `bikeshare14` (Srinivasan).

The demand is real and the market stylised: a rider takes a bike at or near the station where the trip began, each
station starts the day full, and no bike comes back. In the fleet, bikes are scarce and come back where the trip ended.
"""

import functools
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from osm_gym.graphs.datasets.downloads import Entry, locate
from osm_gym.graphs.trips import mean_durations, pair_graph
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.support.arrays import Floats, Ints
from osm_gym.support.cache import cached_arrays
from osm_gym.support.errors import missing_extra

_BASE_URL = "https://raw.githubusercontent.com/arunsrinivasan/bikeshare14/c96b109fede11d338510efc0ad2bf019ee5036ba/data"
STATIONS = Entry(
    "bastations.rda", f"{_BASE_URL}/bastations.rda", "a6d84d458665d012dce480a15f280a58f647d289cc7f1d2b8fb67f304cecb4ce"
)
TRIPS = Entry(
    "batrips.rda", f"{_BASE_URL}/batrips.rda", "6d266875aaa8a6eb347db991c3c68de209f800038da6fc95be363c1a3a5138e0"
)
FIRST_HELD_OUT_DAY = "2014-09-01"  # The graph's own rates are those of the days before it.
_WALK_METRES = 800
_DOCKS_PER_BIKE = 5  # The fleet has one bike per this many docks, so that bikes are scarce.


class BikeTrips(NamedTuple):
    origins: Ints  # The stations' ids.
    destinations: Ints
    starts: np.ndarray  # In local time.
    seconds: Ints


def _read_frame(path: Path, *names: str) -> Any:
    """Read some columns of the R data frame in a file. Converting the trips' unused text would be slow."""
    try:
        import pandas as pd
        import rdata
    except ImportError:
        raise missing_extra("bikeshare", "data") from None
    as_numbers = dict.fromkeys(["Date", "POSIXct"], lambda values, _: values)
    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, **as_numbers}
    convert = functools.partial(rdata.conversion.convert, constructor_dict=classes)
    frame = rdata.parser.parse_file(path).object.value[0]
    columns = dict(zip(convert(frame.attributes)["names"], frame.value, strict=True))
    return pd.DataFrame({name: convert(columns[name]) for name in names})


def _parse(stations_file: Path, trips_file: Path) -> dict[str, np.ndarray]:
    if sys.stderr:
        print("Reading bikeshare for the first time, which is slow. Later runs start at once.", file=sys.stderr)
    stations = _read_frame(stations_file, "station_id", "landmark", "lat", "long", "dock_count")
    trips = _read_frame(trips_file, "start_date", "start_terminal", "end_terminal", "duration")
    # A station that moved is listed twice, and its last row counts.
    stations = stations[stations.landmark == "San Francisco"].drop_duplicates("station_id", keep="last")
    stations = stations.sort_values("station_id")
    trips = trips[trips.start_terminal.isin(stations.station_id)]
    utc = trips.start_date.astype("int64").astype("datetime64[s]").dt.tz_localize("UTC")
    return {
        "ids": stations.station_id.to_numpy(np.int64),
        "radians": np.radians(stations[["lat", "long"]].to_numpy(float).T),
        "docks": stations.dock_count.to_numpy(np.int64),
        "origins": trips.start_terminal.to_numpy(np.int64),
        "destinations": trips.end_terminal.to_numpy(np.int64),
        "seconds": trips.duration.to_numpy(np.int64),
        "starts": utc.dt.tz_convert("America/Los_Angeles").dt.tz_localize(None).to_numpy("datetime64[s]"),
    }


@functools.cache
def _parsed(stations: Path, trips: Path) -> dict[str, np.ndarray]:
    return cached_arrays(lambda: _parse(stations, trips), "data", "bikeshare trips", STATIONS.sha256, TRIPS.sha256)


def _data() -> dict[str, np.ndarray]:
    return _parsed(locate("bikeshare", STATIONS), locate("bikeshare", TRIPS))


def trips() -> BikeTrips:
    """Return all trips that start in San Francisco, including those of the held-out days."""
    data = _data()
    return BikeTrips(*(data[field] for field in BikeTrips._fields))


def _past_trips() -> BikeTrips:
    every = trips()
    past = every.starts < np.datetime64(FIRST_HELD_OUT_DAY)
    return BikeTrips(*(column[past] for column in every))


def _hourly_rates(types: Ints, starts: np.ndarray, n_types: int) -> Floats:
    counts = np.zeros((n_types, 24))
    np.add.at(counts, (types, starts.astype("datetime64[h]").astype(np.int64) % 24), 1)
    return counts / (np.datetime64(FIRST_HELD_OUT_DAY) - starts.min().astype("datetime64[D]")).astype(int)


def bikeshare_graph() -> TypeGraph:
    """Return the market with a type and an offline vertex per station, and rates per hour of the day."""
    data = _data()
    ids = data["ids"]
    north, east = data["radians"]
    across = (east[:, None] - east) * np.cos(north.mean())
    metres = 6_371_000 * np.hypot(north[:, None] - north, across)
    weights = np.where(metres < _WALK_METRES, 1 - metres / 1000, 0)
    past = _past_trips()
    rates = _hourly_rates(np.searchsorted(ids, past.origins), past.starts, len(ids))
    labels = list(map(str, ids))
    return TypeGraph.from_matrix(
        weights, rates, capacities=data["docks"], type_labels=labels, offline_labels=labels, name="bikeshare"
    )


def bikeshare_fleet() -> TypeGraph:
    """Return the fleet with a type per pair of stations, and one per station for trips that end elsewhere."""
    ids = _data()["ids"]
    pairs = pair_graph(bikeshare_graph())
    past = _past_trips()
    ends = np.where(np.isin(past.destinations, ids), np.searchsorted(ids, past.destinations), len(ids))
    types = np.searchsorted(ids, past.origins) * (len(ids) + 1) + ends
    return pairs.replace(
        rates=_hourly_rates(types, past.starts, pairs.n_types),
        capacities=pairs.capacities // _DOCKS_PER_BIKE,
        durations=mean_durations(types, past.seconds / 86_400, pairs.n_types),
        name="bikeshare-fleet",
    )
