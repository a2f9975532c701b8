"""What users wait for, each in a fresh process. `--beside` names a checkout of another release, which takes turns."""

import os
import tempfile
from pathlib import Path

import numpy as np
from timing import print_table, python

import osm_gym

_HERE = Path(__file__).parents[1]
_TIMED = "import time\n{}\nbegan = time.perf_counter()\n{}\nprint(time.perf_counter() - began)"
_FIRST_STEP = "import gymnasium as gym; env = gym.make('osm_gym:{}'); env.reset(seed=0); env.step(0)"
_COMMAND = "from osm_gym.cli.main import main\ntry: main({})\nexcept SystemExit: pass"
_WARM_UP = "import osm_gym; osm_gym.compare({}, episodes=2)"
_LARGE_CAPACITY = """
import numpy as np, osm_gym
def market(seed):
    weights = np.random.default_rng(seed).random((40_000, 2))
    return osm_gym.TypeGraph.from_matrix(weights, capacities=[8_000, 400]), np.arange(40_000)
osm_gym.hindsight_optimum(*market(1))  # A smaller one would not compile the same solver.
work = market(0)
"""


def _cases(folder):
    """By name: whether the caches are cold, what is not timed, and what is."""
    entries = osm_gym.load_graph("erdos-renyi:n=101000,degree=10").weights.tocoo()
    path = Path(folder, "edges.csv")
    np.savetxt(path, np.column_stack([entries.row, entries.col]), "%d", ",", header="type,offline", comments="")
    learned = "'mbeaflw', 'learned', jobs=1"
    return {
        "first step of OnlineStochasticMatching-v0": (True, "", _FIRST_STEP.format("OnlineStochasticMatching-v0")),
        "first step of Candidates-v1": (True, "", _FIRST_STEP.format("OnlineStochasticMatchingCandidates-v1")),
        "first osm-gym compare": (True, "", _COMMAND.format(["compare"])),
        "osm-gym compare caltech36": (False, _WARM_UP.format("'caltech36'"), _COMMAND.format(["compare", "caltech36"])),
        "100 episodes of learned on mbeaflw": (
            False,
            _WARM_UP.format(learned),
            f"osm_gym.compare({learned}, episodes=100)",
        ),
        "a million edges": (False, _WARM_UP.format("'caltech36'"), f"osm_gym.compare({str(path)!r}, episodes=100)"),
        "the optimum of 40,000 types": (False, _LARGE_CAPACITY, "osm_gym.hindsight_optimum(*work)"),
    }


def _seconds(checkout, cold, untimed, timed):
    with tempfile.TemporaryDirectory() as folder:
        caches = ["OSM_GYM_CACHE", "NUMBA_CACHE_DIR"] if cold else ["OSM_GYM_CACHE"]
        variables = os.environ | dict.fromkeys(caches, folder) | {"PYTHONPATH": str(checkout)}
        return float(python("-P", "-c", _TIMED.format(untimed, timed), env=variables).stdout.split()[-1])


def waiting(beside):
    checkouts = [_HERE, beside] if beside else [_HERE]
    with tempfile.TemporaryDirectory() as folder:
        rows = ((name, *(f"{_seconds(one, *case):.2f}" for one in checkouts)) for name, case in _cases(folder).items())
        print_table("Seconds, in one run of each", ["work", "this checkout", "the other"][: 1 + len(checkouts)], rows)
