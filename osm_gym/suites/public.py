"""The instances that are made of public data."""

import functools

import numpy as np

from osm_gym.arrivals.logs.log import ArrivalLog
from osm_gym.arrivals.logs.reading import read_log
from osm_gym.engine.problem import Problem
from osm_gym.engine.rules import DEFAULT_RULES
from osm_gym.graphs.datasets.bikeshare import FIRST_HELD_OUT_DAY
from osm_gym.graphs.loading import load_graph
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.suites.generated import NO_DISPOSAL
from osm_gym.suites.suite import Instance
from osm_gym.support.arrays import Ints

# The number of episodes per graph. A small graph's episodes are short, so its mean needs more of them.
PAPER_EPISODES = dict.fromkeys(("caltech36", "reed98", "ce-gn", "ce-pg", "beause", "mbeaflw"), 200)
PAPER_EPISODES |= dict.fromkeys(("hi-tech", "physicians", "gent113", "lp-blend"), 2_000)

# The workers that CORL uses, counted from 1: Alomrani, Moravej and Khalil, "Deep Policies for Online Bipartite
# Matching", https://arxiv.org/abs/2109.10380.
_CORL_WORKERS = np.array([521, 80, 351, 54, 527, 281, 229, 317, 508, 94]) - 1
_ARRIVALS = (30, 60)
_TEST_SAMPLES = 10
_WORKERS_PER_SAMPLE = 10


def paper_instances() -> list[Instance]:
    return [Instance(name, load_graph(name), DEFAULT_RULES, episodes) for name, episodes in PAPER_EPISODES.items()]


@functools.cache
def _gmission() -> tuple[TypeGraph, Ints, Ints]:
    """Return the graph, the test samples of workers besides CORL's, and the workers left for training."""
    graph = load_graph("gmission")
    others = np.random.RandomState(0).permutation(np.setdiff1d(np.arange(graph.n_offline), _CORL_WORKERS))
    n_tested = _TEST_SAMPLES * _WORKERS_PER_SAMPLE
    return graph, others[:n_tested].reshape(-1, _WORKERS_PER_SAMPLE), others[n_tested:]


def _gmission_sample(name: str, workers: Ints, arrivals: int, episodes: int) -> Instance:
    """Build an instance of these workers, with a fixed number of arrivals from the tasks that any of them can do."""
    graph = _gmission()[0]
    weights = graph.weights[:, workers]
    tasks = np.flatnonzero(np.diff(weights.indptr))
    sample = TypeGraph.from_matrix(
        weights[tasks],
        arrivals / len(tasks),
        type_labels=[graph.type_labels[task] for task in tasks],
        offline_labels=[graph.offline_labels[worker] for worker in workers],
        name=name,
    )
    return Instance(name, sample, NO_DISPOSAL.replace(arrivals="fixed"), episodes)


def gmission_instances() -> list[Instance]:
    instances = [_gmission_sample(f"corl-{count}", _CORL_WORKERS, count, 2_000) for count in _ARRIVALS]
    for index, workers in enumerate(_gmission()[1]):
        count = _ARRIVALS[index % 2]
        instances.append(_gmission_sample(f"gmission/{index}", workers, count, 500))
    return instances


GMISSION_PARTS = (*(f"corl-{count}" for count in _ARRIVALS), "gmission")


def gmission_training_problem(rng: np.random.Generator) -> Problem:
    workers = rng.choice(_gmission()[2], _WORKERS_PER_SAMPLE, replace=False)
    return _gmission_sample("gmission sample", workers, int(rng.choice(_ARRIVALS)), 0).problem(cache=False)


def _days(name: str, *, test: bool) -> ArrivalLog:
    """Return the test days of a public graph's log, or the earlier days that its rates come from."""
    if name.startswith("manhattan"):
        return read_log("manhattan-test" if test else "manhattan-train")
    past, held_out = read_log(name).split(FIRST_HELD_OUT_DAY)
    return held_out if test else past


def logged_instance(name: str) -> Instance:
    """Return the instance that plays each test day of a public graph once."""
    log = _days(name, test=True)
    return Instance(name, load_graph(name), NO_DISPOSAL.replace(arrivals=log), len(log))


@functools.cache
def logged_training_problem(name: str) -> Problem:
    """Return the problem that plays a public graph on the days before its test."""
    return Problem(name, NO_DISPOSAL.replace(arrivals=_days(name, test=False)))


def bikeshare_instances() -> list[Instance]:
    return [logged_instance("bikeshare")]


def bikeshare_training_problem(rng: np.random.Generator, part: str | None = None) -> Problem:
    """Return the suite's only training problem. The arguments are those that every suite is given."""
    return logged_training_problem("bikeshare")
