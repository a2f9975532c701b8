"""A graph with its rules of play, and what is worked out from them before any episode."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar, Unpack

import numpy as np

from osm_gym.arrivals.process import ArrivalProcess
from osm_gym.engine.rules import DEFAULT_RULES, RuleKeywords, Rules
from osm_gym.graphs.loading import GraphSource, load_graph
from osm_gym.offline.lp.natural_lp import LPSolution
from osm_gym.offline.monte_carlo import within_rates
from osm_gym.offline.optimum import Hindsight
from osm_gym.offline.reference import given_shares, lp_solution, sampled_frequencies
from osm_gym.support.arrays import Floats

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
        self.given_graph, self.rules = load_graph(graph), rules.replace(**changes)
        self.arrivals = ArrivalProcess(self.given_graph, self.rules.arrivals, self.rules.true_rates, self.rules.noise)
        self.graph = self.arrivals.graph  # With one more type, if some arrive that the given graph lacks.
        self.ties, self.free_disposal = self.rules.ties, self.rules.free_disposal
        self.hindsight = Hindsight(self.graph)
        self.jobs, self.cache = jobs, cache
        reference = self.rules.reference
        self.reference = reference if isinstance(reference, str) else "matrix"
        self._given = (
            None
            if isinstance(reference, str)
            else given_shares(self.given_graph, reference, arrivals=self.arrivals.model)
        )
        self._derived: dict[Any, Any] = {}

    @cached_property
    def known(self) -> "Problem":
        """What a policy is told: the same graph, without the true rates, the noise or any recorded arrivals."""
        if self.arrivals.follows_law and not self.arrivals.misjudged:
            return self
        known = object.__new__(Problem)
        rules = self.rules.replace(arrivals=self.arrivals.model, true_rates=None, noise=0.0)
        # The two share `_derived`, so nothing is worked out twice.
        vars(known).update(vars(self), rules=rules, arrivals=ArrivalProcess(self.graph, self.arrivals.model))
        return known

    def derived(self, build: Callable[["Problem"], Derived]) -> Derived:
        """`build(problem)`, worked out once for all the policies and environments that ask."""
        if build not in self._derived:
            self._derived[build] = build(self.known)
        return self._derived[build]

    @property
    def may_wait(self) -> bool:
        """Whether skipping can ever beat every match. It cannot if a better edge may still replace the match."""
        return not self.free_disposal and not self.graph.vertex_weighted

    @property
    def lp(self) -> LPSolution:
        return self.derived(_solve_lp)

    @property
    def has_lp(self) -> bool:
        """Whether the LP has been solved already."""
        return _solve_lp in self._derived

    @cached_property
    def x(self) -> Floats:
        """The reference solution, one value for each edge."""
        if self._given is not None:
            return self._given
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


def _solve_lp(problem: Problem) -> LPSolution:
    return lp_solution(problem.graph, cache=problem.cache, arrivals=problem.arrivals.model)


def _sample_frequencies(problem: Problem) -> Floats:
    return sampled_frequencies(
        problem.graph, problem.arrivals.model, problem.ties, jobs=problem.jobs, cache=problem.cache
    )
