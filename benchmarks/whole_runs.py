"""Whole comparisons, as a user would start them."""

import os
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from timing import LARGE, medians, print_table, printed_with_peak, python

import osm_gym
from osm_gym.evaluation.paper import published

NINE = ["regularized-greedy", "stochastic-swor", "poisson-ocs", "top-half", "correlated-sampling"]
NINE += ["min-degree", "balance-swor", "balance-ocs", "ranking"]
_MEASURED = """
import sys, time, osm_gym
from osm_gym.engine.problem import Problem
def work(graph):
    {}
work("default")
began = time.perf_counter()
work(sys.argv[1])
print(time.perf_counter() - began)
"""


def _without_caches(*names):
    """Yields an environment in which the named cache variables point to an empty folder."""
    with tempfile.TemporaryDirectory() as folder:
        yield os.environ | dict.fromkeys(names, folder)


def _measured(work, graph):
    """Median seconds and peak MB of three fresh processes, with no cached reference."""
    runs = [
        printed_with_peak(_MEASURED.format(work), graph, env=env)
        for _ in range(3)
        for env in _without_caches("OSM_GYM_CACHE")
    ]
    seconds, megabytes = np.median(runs, axis=0)
    return f"{seconds:.1f}", f"{megabytes:,.0f}"


def sweep(cpp):
    options = {"arrivals": "fixed", "reference": "monte-carlo", "ties": "listed", "jobs": 2, "progress": False}
    (seconds,) = medians(partial(osm_gym.compare, LARGE, NINE, **options), repeats=3)
    theirs = sum(cpp[graph][name] for graph in LARGE for name in [*NINE, "optimum"]) / 100 if cpp else np.nan
    row = [f"{seconds:.1f}", f"{theirs:,.0f}", f"{theirs / seconds:.0f}×"]
    print_table("Nine policies and the optimum, six graphs, 10,000 episodes", ["seconds", "C++", "ratio"], [row])


def cores(_):
    run = partial(osm_gym.compare, osm_gym.load_graph("caltech36"), NINE[:2], progress=False)
    one, two = medians(partial(run, jobs=1), partial(run, jobs=2))
    print_table("Two cores against one", ["one", "two", "ratio"], [[f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}×"]])


def preparation(_):
    names = list(dict.fromkeys(figure.policy for figure in published(1)))
    work = f"p = Problem(graph, reference='monte-carlo'); [osm_gym.make_policy(n).program(p, 0) for n in {names}]"
    print_table(
        "Preparing the paper's sixteen policies", ["graph", "seconds", "MB"], ((g, *_measured(work, g)) for g in LARGE)
    )


def scale(_):
    def row(n):
        entries = osm_gym.load_graph(f"erdos-renyi:n={n},degree=10").weights.tocoo()
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "edges.csv"
            np.savetxt(path, np.column_stack([entries.row, entries.col]), "%d", ",", header="type,offline", comments="")
            return f"{entries.nnz:,}", *_measured("osm_gym.compare(graph, episodes=100)", path)

    title = "Read a CSV, solve the LP, play 100 episodes of the default policies"
    print_table(title, ["edges", "seconds", "MB"], map(row, (10_100, 101_000)))


def start_up(_):
    def row(*arguments):
        def first_time():
            for env in _without_caches("OSM_GYM_CACHE", "NUMBA_CACHE_DIR"):
                python("-m", "osm_gym", *arguments, env=env)

        warm, cold = medians(partial(python, "-m", "osm_gym", *arguments), first_time, repeats=3)
        return " ".join(["osm-gym", *arguments]), f"{warm:.2f}", f"{cold:.1f}"

    print_table(
        "Commands, in seconds",
        ["command", "warm", "first use"],
        [row("--help"), row("compare")],
    )
