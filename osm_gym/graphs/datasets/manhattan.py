"""New York taxi requests of 2015, for one hour per day in 38 zones.

They were prepared for "Hybrid Multi-agent Deep Reinforcement Learning for Autonomous Mobility on Demand Systems"
(Enders, Harrison, Pavone and Schiffer, L4DC 2023, https://arxiv.org/abs/2212.07313). Our model is simpler than theirs,
so the figures are not comparable.
"""

import csv
import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from osm_gym.graphs.datasets.downloads import Entry, locate, read_joined
from osm_gym.graphs.trips import pair_label
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.support.arrays import Floats, Ints

_BASE_URL = (
    "https://raw.githubusercontent.com/tumBAIS/HybridMADRL-AMoD/"
    "357a4554a8bc61f8cdf35919b3a3dd73e9cfeacc/data/data_38_large_zones"
)


def _entry(file: str, sha256: str | None = None) -> Entry:
    return Entry(f"manhattan/{file}", f"{_BASE_URL}/{file}", sha256)


ROUTES = _entry("graph(dt_60s).csv", "a916b4ecfe2a4f1a7e2912d004dcca6285164c6a5d4577e6570ea1dfe6774cca")
_ZONES = _entry("zones.csv", "c407a2fa9723631e4a5a7310230365476ac34a3d94afb3e4e2f32b7e376d1747")
_DATES = {
    "train": _entry("training_dates.csv", "7e1865b802f25ea45dd566f7ab4eadfa7fb34abb4d50718c819ddd6359c50632"),
    "validation": _entry("validation_dates.csv", "bd11528eda5c299e9e6c0a15e925dced0430789881a100c0af1fbf00b7c0c05f"),
    "test": _entry("test_dates.csv", "30d876b272bf57195ea64218efc85f97b797063a1b64358040c0d9949face0b7"),
}
_JOINED_SHA256 = "678ce961633751e5e7f7d8bd504b20919974cf8a3194612ac0908b0dac72ee72"

N_ZONES = 38
EPISODE_SECONDS = 3_600
_CARS = 100
_MAX_PICKUP_MINUTES = 5
_EXTRA_MINUTES = 3  # Added to the driving time of each trip.
# By graph. At the publishers' cost an empty drive hardly ever pays, so the lower one, our own, gives requests a choice.
COSTS_PER_METRE = {"manhattan": 0.0045, "manhattan-dispatch": 0.002}


class Requests(NamedTuple):
    dates: list[str]
    days: Ints  # Positions in `dates`.
    seconds: Ints
    origins: Ints
    destinations: Ints


def _columns(data: bytes, *names: str) -> Floats:
    header, *rows = csv.reader(data.decode().splitlines())
    return np.array([[row[index] for row in rows] for index in map(header.index, names)], float)


def _dates(part: str) -> list[str]:
    return locate("manhattan", _DATES[part]).read_text().split()[1:]


def day_entry(date: str) -> Entry:
    return _entry(f"trip_data/trips_{date}.csv")


@functools.cache
def _files(routes: Path) -> dict[Entry, bytes]:
    """Read and check all the files. `routes` is only the cache key, since `OSM_GYM_DATA` can change where they are."""
    days = [day_entry(date) for part in _DATES for date in _dates(part)]
    return read_joined("manhattan", [ROUTES, _ZONES, *_DATES.values(), *days], _JOINED_SHA256)


def requests(part: str) -> Requests:
    """Return the requests of one part of the data: "train", "validation" or "test"."""
    files = _files(locate("manhattan", ROUTES))
    dates = _dates(part)
    tables = [_columns(files[day_entry(date)], "pickup_time", "pickup_ID", "dropoff_ID") for date in dates]
    days = np.repeat(np.arange(len(dates)), [table.shape[1] for table in tables])
    return Requests(dates, days, *np.hstack(tables).astype(np.int64))


def _routes() -> Floats:
    """Return three matrices, origin × destination: the distance in metres, the time in minutes and the fare."""
    data = locate("manhattan", ROUTES).read_bytes()
    origins, destinations = _columns(data, "origin_ID", "destination_ID").astype(np.int64)
    routes = np.zeros((3, N_ZONES, N_ZONES))
    routes[:, origins, destinations] = _columns(data, "distance", "travel_time", "fare")
    return routes


def trip_seconds() -> Floats:
    """Return how many seconds a trip keeps a car busy, as a matrix of origin × destination."""
    _, minutes, _ = _routes()
    return 60 * (minutes + _EXTRA_MINUTES)


def manhattan_graph(name: str) -> TypeGraph:
    metres, minutes, fares = _routes()
    origins, destinations = pairs = np.nonzero(~np.eye(N_ZONES, dtype=bool))
    profits = fares[pairs][:, None] - COSTS_PER_METRE[name] * (metres[pairs][:, None] + metres.T[origins])
    in_reach = minutes.T[origins] <= _MAX_PICKUP_MINUTES
    past = requests("train")
    counts = np.zeros((N_ZONES, N_ZONES))
    np.add.at(counts, (past.origins, past.destinations), 1)
    return TypeGraph.from_matrix(
        np.where(in_reach & (profits > 0), profits, 0),
        counts[pairs] / len(past.dates),
        capacities=np.bincount(np.arange(_CARS) % N_ZONES),
        durations=trip_seconds()[pairs] / EPISODE_SECONDS,
        destinations=destinations,
        type_labels=list(map(pair_label, origins, destinations)),
        name=name,
    )
