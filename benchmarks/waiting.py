"""What users wait for, each in a fresh process. `--beside` names a checkout of another release, which takes turns."""

import os
import statistics
import tempfile
from pathlib import Path

import numpy as np
from timing import print_table, python

import osm_gym

_HERE = Path(__file__).parents[1]
_LONG = 35  # Seconds.
_TIMED = "import time\n{}\nbegan = time.perf_counter()\n{}\nprint(time.perf_counter() - began)"
_FIRST_STEP = "import gymnasium as gym, osm_gym; env = gym.make({}); env.reset(seed=0); env.step(0)"
_MAIN = "max(name for name in gym.registry if name.startswith('OnlineStochasticMatching-v'))"
_README_TRAINING = """
import os, pathlib
blocks = pathlib.Path(os.environ["PYTHONPATH"], "README.md").read_text().split("```")
training = next(block for block in blocks if ".learn(" in block).removeprefix("python")
"""
_EPISODES = """
import osm_gym
from osm_gym.engine.problem import Problem
from osm_gym.engine.rollout import Rollout
problem = Problem({!r})
rollout, episodes = Rollout(osm_gym.make_policy("mean-field"), problem, 0), problem.arrivals.draw(0, 0, 100)
"""
_BOUNDS = """
import osm_gym
from osm_gym.engine.problem import Problem
graph = osm_gym.load_graph({!r})
problem = Problem(graph.replace(destinations=[None] * graph.n_types))
episodes = problem.arrivals.draw(0, 0, 10)
problem.hindsight.optima(episodes.episode(0))
"""
_BATCH = """
import gymnasium as gym, numpy as np, osm_gym
envs = gym.make_vec("OnlineStochasticMatchingCandidates-v1", 64, suite={!r})
def run():
    envs.reset(seed=0)
    for _ in range(2_000):
        envs.step(np.zeros(64, int))
run()
"""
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
        "first step of the main environment": (True, "", _FIRST_STEP.format(_MAIN)),
        "first step of Candidates-v1": (True, "", _FIRST_STEP.format("'OnlineStochasticMatchingCandidates-v1'")),
        "first osm-gym compare": (True, "", _COMMAND.format(["compare"])),
        "the README's training example, cold": (True, _README_TRAINING, "exec(training)"),
        "osm-gym compare caltech36": (False, _WARM_UP.format("'caltech36'"), _COMMAND.format(["compare", "caltech36"])),
        "100 episodes of learned on mbeaflw": (
            False,
            _WARM_UP.format(learned),
            f"osm_gym.compare({learned}, episodes=100)",
        ),
        "a million edges": (False, _WARM_UP.format("'caltech36'"), f"osm_gym.compare({str(path)!r}, episodes=100)"),
        "the optimum of 40,000 types": (False, _LARGE_CAPACITY, "osm_gym.hindsight_optimum(*work)"),
        **{
            f"100 episodes of mean-field on {graph}": (False, _EPISODES.format(graph), "rollout.play(episodes, 0)")
            for graph in ("caltech36", "mbeaflw")
        },
        **{
            f"10 LP bounds of {graph}, returning home": (
                False,
                _BOUNDS.format(graph),
                "problem.hindsight.optima(episodes)",
            )
            for graph in ("bikeshare-fleet", "wards")
        },
        **{
            f"128,000 steps of Candidates-v1 on {suite or 'the default graph'}": (False, _BATCH.format(suite), "run()")
            for suite in (None, "markets-v1", "hard-v2")
        },
    }


def _seconds(checkout, cold, untimed, timed):
    with tempfile.TemporaryDirectory() as folder:
        caches = ["OSM_GYM_CACHE", "NUMBA_CACHE_DIR"] if cold else ["OSM_GYM_CACHE"]
        variables = os.environ | dict.fromkeys(caches, folder) | {"PYTHONPATH": str(checkout)}
        return float(python("-P", "-c", _TIMED.format(untimed, timed), env=variables, cwd=folder).stdout.split()[-1])


def _medians(checkouts, case):
    """The checkouts take turns, three times unless that would take minutes."""
    runs = [[_seconds(one, *case) for one in checkouts]]
    runs += [[_seconds(one, *case) for one in checkouts] for _ in range(2 if max(runs[0]) < _LONG else 0)]
    return [f"{statistics.median(own):.2f}" for own in zip(*runs, strict=True)]


def waiting(beside):
    checkouts = [_HERE, beside.resolve()] if beside else [_HERE]
    with tempfile.TemporaryDirectory() as folder:
        rows = ((name, *_medians(checkouts, case)) for name, case in _cases(folder).items())
        print_table("Seconds", ["work", "this checkout", "the other"][: 1 + len(checkouts)], rows)
