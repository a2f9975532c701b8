"""The suites, by name. Published figures rest on their instances, so a change to any of those is a new `-vN`."""

from functools import partial

import numpy as np

from osm_gym.engine.problem import Problem
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.suites import fleets, generated, hard, public
from osm_gym.suites.generated import instances_of, parts_of, training_problem_of
from osm_gym.suites.suite import Instance, Suite
from osm_gym.support.errors import check_choice

_BASELINES = (
    "learned",
    "ppo",
    "adaptive-mean-field",
    "mean-field",
    "bid-price",
    "re-solve",
    "regularized-greedy",
    "stochastic-swor",
    "greedy",
)
_MARKET_BASELINES = (*_BASELINES, "dual-descent", "display-ads")


def _weighted_instances() -> list[Instance]:
    return instances_of(generated.WEIGHTED) + public.gmission_instances()


def _weighted_training_problem(rng: np.random.Generator, part: str | None = None) -> Problem:
    if part in public.GMISSION_PARTS or (part is None and rng.random() < 0.2):
        return public.gmission_training_problem(rng)
    return training_problem_of(generated.WEIGHTED, rng, part)


def _fleets_suite(name: str, description: str, baselines: tuple[str, ...]) -> Suite:
    named = fleets.PUBLIC[name]
    instances, training_problem = partial(fleets.instances, named), partial(fleets.training_problem, named)
    parts = (*named, *parts_of(fleets.GENERATED))
    return Suite(name, description, baselines, instances, training_problem, named, parts=parts)


_ALL = (
    Suite(
        "paper-v1",
        "The ten public graphs of the paper: unweighted, with Poisson arrivals.",
        (*_BASELINES, "least-demand", "ranking"),
        public.paper_instances,
        partial(training_problem_of, generated.PAPER_TRAINING),
        tuple(public.PAPER_EPISODES),
        parts=tuple(public.PAPER_EPISODES),
    ),
    Suite(
        "weighted-v1",
        "Generated weighted graphs, with and without free disposal, and samples of gmission as in CORL.",
        (*_BASELINES, "dual-descent"),
        _weighted_instances,
        _weighted_training_problem,
        ("gmission",),
        parts=(*parts_of(generated.WEIGHTED), *public.GMISSION_PARTS),
    ),
    Suite(
        "ordered-v1",
        "Three of MAGNOLIA's twelve settings: 30 types that come in turn, 10 vertices, edge weights and no disposal.",
        (*_BASELINES, "optimal-online"),
        partial(instances_of, generated.ORDERED),
        partial(training_problem_of, generated.ORDERED),
        parts=parts_of(generated.ORDERED),
    ),
    Suite(
        "markets-v1",
        "Capacities and rush hours, from slack to overloaded, with rates that are known, misjudged or noisy.",
        _MARKET_BASELINES,
        partial(instances_of, generated.MARKETS),
        partial(training_problem_of, generated.MARKETS),
        parts=parts_of(generated.MARKETS),
    ),
    Suite(
        "bikeshare-v1",
        "San Francisco's bike-share trips on the 122 days from 1 September 2014, with rates from the days before.",
        _MARKET_BASELINES,
        public.bikeshare_instances,
        public.bikeshare_training_problem,
        ("bikeshare",),
        parts=("bikeshare",),
    ),
    _fleets_suite(
        "fleets-v1",
        "Units that come back: bikes and taxis on their test days, and generated fleets from plentiful to scarce.",
        fleets.BASELINES,
    ),
    _fleets_suite(
        "fleets-v2",
        "As fleets-v1, with taxis whose every request has a choice of zone.",
        ("fleet-ppo", *fleets.BASELINES),
    ),
    Suite(
        "adwords-v1",
        "Budgets that bids use up: small, large and heavy-tailed bids, hard graphs, and wrong rates.",
        ("bid-price", "re-solve", "dual-descent", "msvv", "stochastic-swor", "suggested-matching", "greedy"),
        partial(instances_of, generated.ADWORDS),
        partial(training_problem_of, generated.ADWORDS_TRAINING),
        parts=parts_of(generated.ADWORDS),
    ),
    Suite(
        "hard-v1",
        "Graphs built to be hard for online policies.",
        (*_BASELINES, "balanced-flow", "multistage-suggested", "least-demand", "ranking"),
        partial(instances_of, generated.HARD),
        partial(training_problem_of, generated.HARD_TRAINING),
        parts=parts_of(generated.HARD),
    ),
    Suite(
        "hard-v2",
        "The known hard families at large sizes, markets of like vertices, and graphs that the search found.",
        (*_BASELINES, "least-demand", "ranking"),
        hard.instances,
        hard.training_problem,
        parts=hard.PARTS,
    ),
)
SUITES = {suite.name: suite for suite in _ALL}


def suite_named(name: str) -> Suite:
    return SUITES[check_choice("suite", name, SUITES)]


def load_suite(name: str) -> Suite:
    """Return a suite of the benchmark, or one part of it.

    Args:
        name: A suite's name, such as "markets-v1", or a part's, such as "markets-v1/noisy".

    Returns:
        The suite. `suite.test` and `suite.train(count, seed=0)` are lists of (graph, rules), which `compare` and
            `gym.make` take.
    """
    suite, has_part, part = str(name).partition("/")
    return suite_named(suite).part(part) if has_part else suite_named(suite)


def instance_graph(name: str) -> TypeGraph | None:
    """Return the graph of the test problem with this name, with or without its suite's name before it, or None."""
    first, _, rest = name.partition("/")
    suites, name = ([SUITES[first]], rest) if first in SUITES else (list(SUITES.values()), name)
    for suite in suites:
        if name.partition("/")[0] in suite.parts:
            for instance in suite.instances():
                if instance.name == name:
                    return instance.named_graph(suite.name)
    return None
