"""Reading graphs."""

import csv
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from timing import medians, print_table

import osm_gym

DIALECTS = {
    "numbers": ("type,offline,weight\n", lambda i, j, w: f"{i},{j},{w}\n"),
    "labels": ("type,offline,weight\n", lambda i, j, w: f"zone {i},van {j},{w}\n"),
    "quoted": ('"type","offline","weight"\n', lambda i, j, w: f'"zone {i}","van {j}",{w}\n'),
    "European": ("type;offline;weight\n", lambda i, j, w: f"Süd {i};Lager {j};{w}\n".replace(".", ",")),
    "bare pairs": ("", lambda i, j, w: f"{i} {j}\n"),
}


def _split(path):
    with path.open(encoding="utf-8", newline="") as lines:
        list(csv.reader(lines))


def reading(cpp, edges=1_000_000):
    rng, side = np.random.default_rng(0), edges // 10
    ends = np.divmod(rng.choice(side * side, edges, replace=False), side)
    columns = [column.tolist() for column in (*ends, rng.uniform(0.1, 1, edges).round(4))]

    def row(name, path):
        header, spell = DIALECTS[name]
        path.write_text(header + "".join(map(spell, *columns)), encoding="utf-8")
        ours, plain = medians(partial(osm_gym.load_graph, path), partial(_split, path), repeats=3)
        return name, f"{ours:.2f}", f"{ours / plain:.1f}"

    with tempfile.TemporaryDirectory() as folder:
        table = (row(name, Path(folder) / "graph.csv") for name in DIALECTS)
        print_table(f"load_graph of {edges:,} edges in text", ["file", "seconds", "÷ Python's csv.reader"], table)
