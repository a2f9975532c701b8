"""Reading logs, and making and playing a city's fleet from one."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from timing import medians, print_table, printed_with_peak

import osm_gym

SPELLINGS = {
    "ISO": lambda moment: f"{moment:%Y-%m-%d %H:%M:%S}",
    "US, 12-hour": lambda moment: f"{moment.month}/{moment.day}/{moment:%Y %I:%M %p}",
    "epoch seconds": lambda moment: f"{moment.timestamp():.0f}",
}

# A year of trips between random zones, each of which has about three others in reach. The last two days are played.
CITY = """
import sys, time, numpy as np, osm_gym
count, trips = map(int, sys.argv[1:])
rng = np.random.default_rng(0)
labels = np.array([f"S{zone}" for zone in range(count)], object)
places = {"label": labels, "x": rng.random(count) * count**0.5, "y": rng.random(count) * count**0.5}
zones = osm_gym.from_points(places, places, 1, capacities=5, columns={"x": "x", "y": "y"})
table = {"began": np.datetime64("2031-01-01", "s") + rng.integers(365 * 86_400, size=trips)}
table |= {"from": rng.choice(labels, trips), "to": rng.choice(labels, trips), "seconds": rng.integers(60, 1_800, trips)}
past, later = osm_gym.read_log(table, type="from", destination="to", duration="seconds").split(363)
del table
began = time.perf_counter()
fleet = past.fleet(zones, periods=24)
fitted = time.perf_counter()
osm_gym.compare(fleet, ["greedy"], arrivals=later, jobs=1)
print(fitted - began, time.perf_counter() - fitted)
"""


def _write_log(path, rows, spell):
    """A year of arrivals at 500 stations, unsorted, with a third column that is not read."""
    rng = np.random.default_rng(0)
    moments = (np.datetime64("2014-01-01", "s") + rng.integers(365 * 86_400, size=rows)).tolist()
    lines = zip(map(spell, moments), rng.integers(500, size=rows).tolist(), strict=True)
    path.write_text("started,station,fare\n" + "".join(f"{time},S{station},2.5\n" for time, station in lines))


def logs(cpp, sizes=(300_000, 3_000_000)):
    def row(name, path):
        yield name
        for rows in sizes:
            _write_log(path, rows, SPELLINGS[name])
            yield f"{medians(partial(osm_gym.read_log, path), repeats=1)[0]:.2f}"

    with tempfile.TemporaryDirectory() as folder:
        table = (row(name, Path(folder) / "log.csv") for name in SPELLINGS)
        print_table("read_log of a CSV file, seconds", ["times", *(f"{rows:,} rows" for rows in sizes)], table)


def city(cpp, zones=(70, 700), trips=1_000_000):
    printed_with_peak(CITY, 5, 1_000)  # Compiles.
    measured = {count: printed_with_peak(CITY, count, trips) for count in zones}
    table = ([count, f"{fit:.2f}", f"{play:.2f}", f"{peak:.0f}"] for count, (fit, play, peak) in measured.items())
    header = ["zones", "log.fleet, seconds", "compare of greedy on two days, seconds", "peak MB, with reading"]
    print_table(f"A fleet from {trips:,} trips", header, table)
