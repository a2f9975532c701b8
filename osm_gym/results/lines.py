"""A section of a result, which is one graph or a pool of them, with a line for each policy."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from osm_gym.engine.policy import GREEDY_SUFFIX
from osm_gym.results import statistics
from osm_gym.results.record import CeilingRecord, Cell, GraphRecord, Omission, PolicyRecord
from osm_gym.results.statistics import ENOUGH_CLUSTERS, ENOUGH_EPISODES, Estimate
from osm_gym.support.arrays import Floats

BASELINES = {"regularized-greedy": "Regularized Greedy", "stochastic-swor": "Stochastic SWOR"}
_RARELY_DIFFER = "Only a few {unit}s make any difference here, so the interval is probably too narrow."


class Finding(NamedTuple):
    """An estimate, and why its interval cannot be trusted, if so."""

    value: float
    low: float
    high: float
    caution: str | None
    has_interval: bool

    @property
    def beyond_noise(self) -> bool:
        return self.caution is None and not self.low <= 0 <= self.high

    @property
    def verdict(self) -> str:
        """Of a difference."""
        if self.beyond_noise:
            return "beyond noise"
        return "within noise" if self.low <= 0 <= self.high and self.low > -1 else "not certain"


@dataclass(frozen=True)
class Sampling:
    """What counts as one independent observation of some graphs: an episode, a week or a whole graph."""

    graphs: list[GraphRecord]

    @property
    def unit(self) -> str:
        if len(self.graphs) > 1:
            return "graph"
        if not self._week_starts or len(self.graphs[0].optima) == 1:
            return "episode"
        return "week" if len(self._week_starts) >= ENOUGH_CLUSTERS else "day"

    @property
    def _week_starts(self) -> list[int]:
        return log.week_starts if (log := self.graphs[0].log) else []

    @property
    def replayed(self) -> bool:
        return self.graphs[0].rules["arrivals"] == "replay"

    def observed(self, totals: list[Floats]) -> Floats:
        """From each graph's totals, whose last axis is its episodes. In a pool, every graph weighs the same."""
        if self.unit != "graph":
            return np.add.reduceat(totals[0], self._week_starts, axis=-1) if self.unit == "week" else totals[0]
        pairs = zip(totals, self.graphs, strict=True)
        return np.stack([statistics.ratios(own.mean(axis=-1), graph.optima.mean()) for own, graph in pairs], axis=-1)

    @cached_property
    def optima(self) -> Floats:
        return self.observed([graph.optima for graph in self.graphs])

    @cached_property
    def caution(self) -> str | None:
        """What holds for every interval on these graphs."""
        count, first = len(self.optima), self.graphs[0]
        if count == 1:
            return "One episode gives no interval." if first.episodes == 1 else "The episodes were not saved."
        if not self.optima.any():
            return "Nothing could be matched, so there is no interval."
        if self.replayed:
            return "One list of arrivals was replayed. An interval shows only a policy's own random choices."
        if self.unit == "graph" and first.log:
            return "All the graphs played the same log, so the intervals say nothing of other days."
        if self.unit == "day":
            return f"Neighbouring days are alike, and under {ENOUGH_CLUSTERS} weeks the intervals may be too narrow."
        if count < (enough := ENOUGH_EPISODES if self.unit == "episode" else ENOUGH_CLUSTERS):
            return f"Intervals from {count} {self.unit}s are often too narrow. Use at least {enough}."
        return None

    def finding(self, estimate: Estimate, one: Floats, other: Floats, least: float) -> Finding:
        """`one` and `other` are the observations whose difference the estimate turns on."""
        value, low, high = estimate
        if self.replayed and low == high:
            low, high = least, 1.0
        has_interval = low < high and (low, high) != (least, 1.0)
        rare = statistics.rarely_differ(one, other) or low == high
        caution = self.caution or (_RARELY_DIFFER.format(unit=self.unit) if rare else None)
        return Finding(value, low, high, caution, has_interval)


@dataclass(frozen=True, eq=False)
class Line:
    """A policy, or the training seeds of one method, under one reference."""

    members: list[PolicyRecord]  # One for each training seed.
    label: str
    sampling: Sampling
    runs: list[list[Cell]]  # For each graph, a cell for each training seed.

    @property
    def policy(self) -> PolicyRecord:
        return self.members[0]

    @cached_property
    def cells(self) -> list[Cell]:
        return [cell for cells in self.runs for cell in cells]

    @property
    def reference(self) -> str | None:
        return self.cells[0].reference

    @property
    def rule(self) -> str:
        """The policy's registered name or path, whatever its row is called."""
        return (self.policy.source or "").removesuffix(GREEDY_SUFFIX)

    @cached_property
    def rewards(self) -> list[Floats]:
        """For each graph, seeds × episodes."""
        return [np.array([cell.rewards for cell in cells]) for cells in self.runs]

    @cached_property
    def observations(self) -> Floats:
        """Seeds × units of the sampling. In a pool of several graphs, they are the graphs' ratios."""
        return self.sampling.observed(self.rewards)

    @cached_property
    def ratio(self) -> Finding:
        own, optima = self.observations, self.sampling.optima
        return self.sampling.finding(statistics.ratio(own, optima), own.mean(axis=0), optima, 0.0)

    @cached_property
    def graph_ratios(self) -> Floats:
        return self.observations.mean(axis=0) if len(self.runs) > 1 else np.array([self.ratio.value])

    @property
    def worst(self) -> tuple[str, float]:
        """The graph of its lowest ratio, and that ratio."""
        return self.sampling.graphs[int(self.graph_ratios.argmin())].name, float(self.graph_ratios.min())

    @property
    def mean_ratio(self) -> float:
        return float(np.mean([cell.mean_ratio for cell in self.cells]))

    @property
    def proven_ratio(self) -> float | None:
        """One that holds for every graph and seed."""
        return min(cell.proven_ratio or 0.0 for cell in self.cells) or None

    @property
    def extension(self) -> str | None:
        return next((cell.extension for cell in self.cells if cell.extension), None)

    @property
    def _episodes(self) -> int:
        return len(self.runs[0]) * sum(graph.episodes for graph in self.sampling.graphs)

    @property
    def _arrivals(self) -> float:
        return max(len(self.runs[0]) * sum(graph.episodes * graph.mean_arrivals for graph in self.sampling.graphs), 1)

    @property
    def mean_skips(self) -> float:
        return sum(cell.skips for cell in self.cells) / self._episodes

    @property
    def illegal_actions(self) -> int:
        return sum(cell.illegal_actions for cell in self.cells)

    @property
    def overruled(self) -> float | None:
        """The share of arrivals at which `+safe` put Regularized Greedy's choice in place of the policy's."""
        counts = [cell.overruled for cell in self.cells if cell.overruled is not None]
        return sum(counts) / self._arrivals if counts else None

    @property
    def seconds_a_decision(self) -> float:
        return sum(cell.seconds for cell in self.cells) / self._arrivals

    @property
    def loss_timeline(self) -> Floats:
        return self.sampling.graphs[0].timeline - np.mean([cell.timeline for cell in self.cells], axis=0)


@dataclass(frozen=True, eq=False)
class Section:
    name: str
    pooled: bool
    sampling: Sampling
    lines: list[Line]
    left_out: list[Omission]
    pairs: int = 1  # How many differences its intervals are widened for.

    @property
    def graphs(self) -> list[GraphRecord]:
        return self.sampling.graphs

    @cached_property
    def ranked(self) -> list[Line]:
        return sorted(self.lines, key=lambda line: -line.ratio.value)

    def baseline(self, name: str) -> Line | None:
        """Under whichever reference suits it best."""
        return next((line for line in self.ranked if line.rule == name), None)

    @property
    def baselines(self) -> dict[str, Line]:
        """Those that were run, by title."""
        return {title: line for name, title in BASELINES.items() if (line := self.baseline(name))}

    @property
    def contenders(self) -> list[Line]:
        """On a suite, those whose standing is asked for: the user's policies beside its baselines, and `learned`."""
        if not self.graphs[0].suite:
            return []
        has_baselines = any(line.policy.by_default for line in self.lines)
        return [x for x in self.ranked if x.policy.group == "learned" or (has_baselines and not x.policy.by_default)]

    def rival(self, line: Line) -> Line:
        """The best of the others, or itself if it is alone."""
        return next((other for other in self.ranked if other is not line), line)

    def difference(self, line: Line, other: Line) -> Finding:
        own, theirs, level = line.observations, other.observations, statistics.simultaneous_level(self.pairs)
        estimate = statistics.ratio_difference(own, theirs, self.sampling.optima, level)
        return self.sampling.finding(estimate, own.mean(axis=0), theirs.mean(axis=0), -1.0)

    @cached_property
    def ceiling(self) -> CeilingRecord | None:
        """In a pool, the mean of the graphs' ceilings, with 1 for a graph that has none."""
        ceilings = [graph.ceiling for graph in self.graphs]
        if len(ceilings) == 1 or not any(ceilings):
            return ceilings[0]
        values = np.array([[ceiling.value if ceiling else 1.0 for ceiling in ceilings]])
        return CeilingRecord(*statistics.ratio(values, self.sampling.optima))
