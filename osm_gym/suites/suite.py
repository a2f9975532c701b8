"""What a suite is."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from osm_gym.arrivals.logs.log import ArrivalLog
from osm_gym.arrivals.true_rates import true_period_rates
from osm_gym.engine.problem import Problem
from osm_gym.engine.rules import Rules
from osm_gym.graphs.generated.specs import portable
from osm_gym.graphs.loading import load_graph
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.support.errors import InputError


class Instance(NamedTuple):
    name: str
    graph: TypeGraph
    rules: Rules
    episodes: int

    @property
    def part(self) -> str:
        """The family within its suite. Each has pooled figures of its own."""
        return self.name.partition("/")[0]

    def problem(self, *, jobs: int | None = None, cache: bool = True) -> Problem:
        return Problem(self.graph, self.rules, jobs=jobs, cache=cache)

    @property
    def fingerprint(self) -> str:
        """A digest of all that decides a score. Numbers are rounded first, so that it is the same on every machine."""
        rules = self.rules
        graph = self.graph.replace(weights=portable(self.graph.arrays.weight), rates=portable(self.graph.period_rates))
        arrivals = rules.arrivals.fingerprint if isinstance(rules.arrivals, ArrivalLog) else rules.arrivals
        facts = self.name, graph.fingerprint, self.episodes, arrivals, rules.reference, rules.ties
        digest = hashlib.sha256(ascii((*facts, rules.free_disposal, rules.noise)).encode())
        if rules.true_rates is not None:
            digest.update(portable(true_period_rates(self.graph, rules.true_rates)).astype("<f8").tobytes())
        return digest.hexdigest()[:32]


@dataclass(frozen=True)
class Suite:
    name: str
    description: str
    policies: tuple[str, ...]  # Those that a newcomer is ranked against.
    instances: Callable[[], list[Instance]]  # For testing.
    training_problem: Callable[[np.random.Generator], Problem]  # Never one of the instances.
    public_data: tuple[str, ...] = ()  # Names in the catalogue.

    def absent(self) -> str | None:
        """Why the suite cannot be played here, if it cannot."""
        try:
            for name in self.public_data:
                load_graph(name)
        except InputError as error:
            return str(error)
        return None

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(" ".join(each.fingerprint for each in self.instances()).encode()).hexdigest()[:32]
