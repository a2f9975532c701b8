"""A graph with its rules of play, and what is worked out from them before any episode."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar, Unpack

import numpy as np

from osm_gym.arrivals.process import arrival_process
from osm_gym.arrivals.protocol import ORDERED
from osm_gym.engine.rules import DEFAULT_RULES, FLEET_REFERENCE, RuleKeywords, Rules
from osm_gym.engine.traits import graph_traits
from osm_gym.graphs.loading import GraphSource, load_graph
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.offline.lp.natural_lp import LPSolution
from osm_gym.offline.lp.time_expanded import TimeExpandedSolution, time_expanded_lp
from osm_gym.offline.monte_carlo import within_rates
from osm_gym.offline.optimum import Hindsight
from osm_gym.offline.reference import given_shares, lp_solution, sampled_frequencies
from osm_gym.support.arrays import Floats
from osm_gym.support.errors import InputError

Derived = TypeVar("Derived")


class Problem:
    """A graph and its rules, given as one value or as keywords. It never changes, so copies share it."""

    def __init__(
        self,
        graph: GraphSource = None,
        rules: Rules = DEFAULT_RULES,
        *,
        jobs: int | None = None,
        cache: bool = True,
        **changes: Unpack[RuleKeywords],
    ) -> None:
        self.graph = load_graph(graph)
        self.rules = rules = _rules_on(self.graph, rules.replace(**changes))
        self.arrivals = arrival_process(self.graph, rules.arrivals, rules.true_rates, rules.noise, rules.duration_law)
        self.hindsight = Hindsight(self.graph)
        self.ties = rules.ties
        self.free_disposal = rules.free_disposal
        self.jobs = jobs
        self.cache = cache
        self._rough = False
        self._derived: dict[Any, Any] = {}
        self._given_x: Floats | None = None
        self.reference = rules.reference if isinstance(rules.reference, str) else "matrix"
        if self.reference == "matrix":
            self._given_x = given_shares(self.graph, rules.reference, ordered=ORDERED in self.arrivals.traits)

    @property
    def given_graph(self) -> TypeGraph:
        """The same as `graph`."""
        return self.graph

    @property
    def traits(self) -> tuple[str, ...]:
        """All that sets this problem apart from the paper's."""
        return self.derived(_graph_traits) + tuple(sorted(self.arrivals.traits))

    @property
    def known(self) -> "Problem":
        """What a policy is told: the same graph, without the true rates, the noise or any recorded arrivals."""
        return self if self.arrivals.expected is self.arrivals else self._known

    @cached_property
    def _known(self) -> "Problem":
        expected = self.arrivals.expected
        known = object.__new__(Problem)
        rules = self.rules.replace(arrivals=self.arrivals.model, true_rates=None, noise=0.0)
        # The two share `_derived`, so nothing is worked out twice.
        vars(known).update(vars(self), rules=rules, arrivals=expected)
        return known

    def for_training(self) -> "Problem":
        """If it was drawn to be played a few times, a twin whose LP is solved only roughly, many times quicker."""
        if self.cache or self.has_lp:
            return self
        twin = Problem(self.graph, self.rules, jobs=self.jobs, cache=False)
        twin._rough = True
        return twin

    def derived(self, build: Callable[["Problem"], Derived]) -> Derived:
        """`build(problem)`, worked out once for all the policies and environments that ask."""
        if build not in self._derived:
            self._derived[build] = build(self.known)
        return self._derived[build]

    @property
    def may_wait(self) -> bool:
        """Whether skipping can ever beat every match. It cannot if a better edge may still replace the match."""
        return self.graph.is_fleet or (not self.free_disposal and not self.graph.vertex_weighted)

    @property
    def lp(self) -> LPSolution:
        return self.derived(_solve_lp)

    @property
    def fleet_lp(self) -> TimeExpandedSolution:
        """Of a fleet: the LP on expected demand, with an x for each slice of time."""
        return self.derived(_solve_fleet_lp)

    @property
    def has_lp(self) -> bool:
        """Whether the LP has been solved already."""
        return _solve_lp in self._derived

    @cached_property
    def x(self) -> Floats:
        """The reference solution, one value for each edge."""
        if self._given_x is not None:
            return self._given_x
        if self.graph.is_fleet:
            return self.fleet_lp.x.sum(axis=0)
        return self.lp.x.data if self.reference == "natural-lp" else within_rates(self.graph, self.frequencies)

    @property
    def frequencies(self) -> Floats:
        """How often each edge is in the hindsight optimum."""
        return self.derived(_sample_frequencies)

    @cached_property
    def shares(self) -> Floats:
        """ρ: the reference solution divided by the type's rate, one value for each edge."""
        rates = self.graph.rates[self.graph.edge_types]
        return self.x / np.where(rates > 0, rates, 1)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Problem":
        return self


def _rules_on(graph: TypeGraph, rules: Rules) -> Rules:
    """A fleet has no disposal, and one reference."""
    reference = rules.reference if isinstance(rules.reference, str) else "matrix"
    if graph.is_fleet and reference not in (DEFAULT_RULES.reference, FLEET_REFERENCE):
        raise InputError(f"A {reference} reference assumes that nothing comes back. On a fleet, leave it out.")
    if graph.is_fleet:
        return rules.replace(free_disposal=False, reference=FLEET_REFERENCE)
    if reference == FLEET_REFERENCE or rules.duration_law != DEFAULT_RULES.duration_law:
        what = "That reference" if reference == FLEET_REFERENCE else "duration_law"
        raise InputError(f"{what} is for fleets, and nothing comes back on {graph.name}. Give the graph durations.")
    return rules


def _graph_traits(problem: Problem) -> tuple[str, ...]:
    return graph_traits(problem.graph, problem.free_disposal)


def _solve_fleet_lp(problem: Problem) -> TimeExpandedSolution:
    return time_expanded_lp(problem.graph, problem.rules.duration_law, cache=problem.cache)


def _solve_lp(problem: Problem) -> LPSolution:
    if problem.graph.is_fleet:
        raise InputError("The Natural LP assumes that nothing comes back. On a fleet, read problem.fleet_lp.")
    return lp_solution(
        problem.graph, cache=problem.cache, ordered=ORDERED in problem.arrivals.traits, rough=problem._rough
    )


def _sample_frequencies(problem: Problem) -> Floats:
    return sampled_frequencies(problem.arrivals.expected, problem.ties, jobs=problem.jobs, cache=problem.cache)
