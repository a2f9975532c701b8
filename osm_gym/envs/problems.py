"""Where an environment's episodes take place: on one graph, on one of a list, or on a fresh draw."""

from typing import Any

import numpy as np

from osm_gym.engine.problem import Problem
from osm_gym.engine.rules import DEFAULT_RULES, Rules
from osm_gym.support.errors import InputError


class Problems:
    def __init__(self, graph: Any, rules: Rules = DEFAULT_RULES) -> None:
        self._rules = rules
        self._sampler = graph if callable(graph) else None
        sources = [] if self._sampler else graph if isinstance(graph, list | tuple) else [graph]
        self._listed = [self._problem(source, cache=True) for source in sources]
        if not (self._sampler or self._listed):
            raise InputError("The list of graphs is empty. Give at least one.")
        self.only = self._listed[0] if len(self._listed) == 1 else None
        self.recur = self._sampler is None

    def _problem(self, source: Any, *, cache: bool) -> Problem:
        return source if isinstance(source, Problem) else Problem(source, self._rules, cache=cache)

    def for_episode(self, key: int, episode: int) -> Problem:
        if self.only:
            return self.only
        rng = np.random.default_rng([key, episode])
        if self._sampler:
            return self._problem(self._sampler(rng), cache=False)
        return self._listed[rng.integers(len(self._listed))]

    def require_one(self) -> Problem:
        if self.only is None:
            raise InputError(
                "This environment's spaces depend on the graph, so it takes one graph. "
                "For a list or a sampler, use OnlineStochasticMatchingCandidates-v0."
            )
        return self.only
