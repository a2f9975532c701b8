"""From a record to what is reported: a line for each policy, and paired differences between lines."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from osm_gym.engine.policy import GREEDY_SUFFIX
from osm_gym.evaluation.record import Cell, GraphRecord, PolicyRecord, Record
from osm_gym.evaluation.statistics import Estimate, ratio, ratio_difference, simultaneous_level
from osm_gym.support.arrays import Floats

BASELINES = {"regularized-greedy": "Regularized Greedy", "stochastic-swor": "Stochastic SWOR"}


@dataclass(frozen=True, eq=False)
class Line:
    """A policy, or the training seeds of one method, on one graph under one reference."""

    graph: GraphRecord
    policy: PolicyRecord
    label: str
    cells: list[Cell]

    @property
    def reference(self) -> str | None:
        return self.cells[0].reference

    @property
    def rule(self) -> str:
        """The policy's registered name or path, whatever its row is called."""
        return (self.policy.source or "").removesuffix(GREEDY_SUFFIX)

    @cached_property
    def rewards(self) -> Floats:
        return np.array([cell.rewards for cell in self.cells])

    @cached_property
    def ratio(self) -> Estimate:
        return ratio(self.rewards, self.graph.optima)

    @property
    def mean_skips(self) -> float:
        return sum(cell.skips for cell in self.cells) / self.rewards.size

    @property
    def illegal_actions(self) -> int:
        return sum(cell.illegal_actions for cell in self.cells)

    @property
    def seconds_a_decision(self) -> float:
        return sum(cell.seconds for cell in self.cells) / max(self.rewards.size * self.graph.mean_arrivals, 1)

    @property
    def loss_timeline(self) -> Floats:
        return self.graph.timeline - np.mean([cell.timeline for cell in self.cells], axis=0)


class Summary:
    def __init__(self, record: Record) -> None:
        self.record = record
        policies = {policy.name: policy for policy in record.policies}
        grouped = defaultdict(list)
        for cell in record.cells:
            grouped[cell.graph, policies[cell.policy].group, cell.reference].append(cell)
        graphs = {graph.name: graph for graph in record.graphs}
        self.lines: dict[str, list[Line]] = {name: [] for name in graphs}
        for (graph, group, reference), cells in grouped.items():
            label = f"{group} [{reference}]" if reference and len(record.settings.references) > 1 else group
            self.lines[graph].append(Line(graphs[graph], policies[cells[0].policy], label, cells))
        # Every pair counts, because which policy is best is only known afterwards.
        self.pairs = sum(len(lines) * (len(lines) - 1) // 2 for lines in self.lines.values())

    def ranked(self, graph: str) -> list[Line]:
        return sorted(self.lines[graph], key=lambda line: -line.ratio.value)

    def baseline(self, graph: str, name: str) -> Line | None:
        """Under whichever reference suits it best."""
        return next((line for line in self.ranked(graph) if line.rule == name), None)

    def baselines(self, graph: str) -> dict[str, Line]:
        """Those that were run, by title."""
        return {title: line for name, title in BASELINES.items() if (line := self.baseline(graph, name))}

    def difference(self, line: Line, other: Line) -> Estimate:
        return ratio_difference(line.rewards, other.rewards, line.graph.optima, simultaneous_level(self.pairs))

    def grid(self) -> dict[str, dict[str, Line]]:
        """By label and then graph, with the highest mean ratio first among those that ran on the most graphs."""
        grid: dict[str, dict[str, Line]] = defaultdict(dict)
        for graph, lines in self.lines.items():
            for line in lines:
                grid[line.label][graph] = line
        return dict(sorted(grid.items(), key=lambda row: (-len(row[1]), -sum(x.ratio.value for x in row[1].values()))))

    def rows(self) -> list[dict[str, Any]]:
        """One for each graph, policy and reference. A policy that uses no reference is repeated under each."""
        return [
            {
                "graph": line.graph.name,
                "policy": line.policy.group,
                "reference": reference,
                "uses_reference": line.reference is not None,
                "episodes": self.record.settings.episodes,
                "training_seeds": len(line.cells),
                "mean_reward": float(line.rewards.mean()),
                "mean_optimum": float(line.graph.optima.mean()),
                "ratio": line.ratio.value,
                "ci95": [line.ratio.low, line.ratio.high],
                "mean_skips": line.mean_skips,
                "illegal_actions": line.illegal_actions,
            }
            for lines in self.lines.values()
            for line in lines
            for reference in ([line.reference] if line.reference else self.record.settings.references)
        ]

    def comparisons(self) -> list[dict[str, Any]]:
        """Each line against each line of the two baselines."""
        return [
            {
                "graph": graph,
                "policy": line.policy.group,
                "reference": line.reference,
                "baseline": other.policy.source,
                "baseline_reference": other.reference,
                "difference": (difference := self.difference(line, other)).value,
                "interval": [difference.low, difference.high],
                "beyond_noise": beyond_noise(difference),
            }
            for graph, lines in self.lines.items()
            for line in lines
            for other in lines
            if other.rule in BASELINES and other is not line
        ]


def beyond_noise(difference: Estimate) -> bool:
    return difference.low > 0 or difference.high < 0
