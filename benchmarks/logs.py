"""Reading logs."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from timing import medians, print_table

import osm_gym

SPELLINGS = {
    "ISO": lambda moment: f"{moment:%Y-%m-%d %H:%M:%S}",
    "US, 12-hour": lambda moment: f"{moment.month}/{moment.day}/{moment:%Y %I:%M %p}",
    "epoch seconds": lambda moment: f"{moment.timestamp():.0f}",
}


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
