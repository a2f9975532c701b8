"""What is proven of a policy: in words for people, and as data that a problem is checked against."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from osm_gym.engine.problem import Problem
from osm_gym.graphs.type_graph import TypeGraph

_ARRIVALS = {"poisson": ("poisson",), "i.i.d.": ("poisson", "fixed")}
_REFERENCES = {
    "natural-lp": "the Natural LP as its reference",
    "monte-carlo": "the Monte Carlo reference",
    "second-level-lp": "a reference from the second-level Natural LP",
}


class Guarantee(NamedTuple):
    """A proven competitive ratio, the model that it holds in, and the source of the algorithm, for `osm-gym list`."""

    ratio: float | None
    model: str
    source: str


def _has_one_profile(graph: TypeGraph) -> bool:
    """Then the periods are only a change of clock."""
    shared = np.outer(graph.rates, graph.period_rates.sum(axis=0) / graph.rates.sum())
    return bool((np.abs(graph.period_rates - shared) <= 1e-9 * graph.rates[:, None]).all())


@dataclass(frozen=True)
class Proof:
    """A competitive ratio with its assumptions. Results show the ratio only for a run that meets them all.

    Attributes:
        ratio: The share of the expected hindsight optimum that the policy earns at least, in expectation.
        arrivals: "any" covers every order, logs and misjudged rates too. "poisson" needs Poisson arrivals at the
            graph's own rates, with one profile over the periods. "i.i.d." also allows a fixed number of arrivals.
        weights: The widest kind that is covered: "none", "vertex", "disposal" (edge weights with free disposal)
            or "edge" (with or without).
        capacities: Whether capacities other than 1 are covered.
        whole_rates: Whether every rate must be a whole number.
        reference: The reference that the policy must follow, or None if any will do.
        greedy: Whether it still holds with `+greedy`, as it does if the policy never skips a free neighbour.
    """

    ratio: float
    arrivals: Literal["any", "poisson", "i.i.d."]
    weights: Literal["none", "vertex", "disposal", "edge"] = "none"
    capacities: bool = False
    whole_rates: bool = False
    reference: Literal["natural-lp", "monte-carlo", "second-level-lp"] | None = None
    greedy: bool = False

    def unmet(self, problem: Problem) -> str | None:
        """The first thing that the proof needs and this run lacks."""
        if lack := self.unmet_by_market(problem):
            return lack
        return None if self.reference in (None, problem.reference) else _REFERENCES[str(self.reference)]

    def unmet_by_market(self, problem: Problem) -> str | None:
        """The same, whatever the reference."""
        graph = problem.graph
        if self.weights == "none" and graph.weighted:
            return "an unweighted graph"
        if self.weights == "vertex" and not graph.vertex_weighted:
            return "one weight for each offline vertex"
        if self.weights == "disposal" and problem.may_wait:
            return "free disposal"
        if not self.capacities and not graph.unit_capacities:
            return "capacities of 1"
        if self.whole_rates and not np.allclose(graph.rates, np.round(graph.rates), rtol=1e-9, atol=0):
            return "whole rates"
        if self.arrivals == "any":
            return None
        if problem.arrivals.name not in _ARRIVALS[self.arrivals]:
            return "Poisson arrivals" if self.arrivals == "poisson" else "independent arrivals"
        if problem.arrivals.misjudged:
            return "the true rates"
        return None if _has_one_profile(graph) else "all types to share one profile over the periods"
