"""A record arranged for reports: a section for each graph, pool and part of a suite, with a line for each policy."""

import dataclasses
import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from osm_gym.engine.policy import GREEDY_SUFFIX
from osm_gym.evaluation.results import statistics
from osm_gym.evaluation.results.record import CeilingRecord, Cell, GraphRecord, Omission, PolicyRecord, Record
from osm_gym.evaluation.results.sampling import Finding, Sampling
from osm_gym.policies import shipped
from osm_gym.registry import parse_source
from osm_gym.support.arrays import Floats

# The paper's two algorithms, by registered name, with their titles in reports.
BASELINES = {"regularized-greedy": "Regularized Greedy", "stochastic-swor": "Stochastic SWOR"}


def _is_shipped(policy: PolicyRecord) -> bool:
    """Tell whether a policy is one of ours, with any settings or suffixes. An object of the user's has no source."""
    source = parse_source(policy.source or "")
    return source.kind == "name" and source.stem.partition(":")[0] in shipped()


@dataclass(frozen=True, eq=False)
class Line:
    """One row of a report: a policy, or the training seeds of one method, under one reference."""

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
        return next((cell.reference for cell in self.cells if cell.reference), None)

    @property
    def rule(self) -> str:
        """The policy's registered name or path, whatever its row is called."""
        return (self.policy.source or "").removesuffix(GREEDY_SUFFIX)

    @cached_property
    def is_own(self) -> bool:
        """Whether the user supplied this policy, as a function, a model, a file or a class."""
        return not all(map(_is_shipped, self.members))

    @cached_property
    def rewards(self) -> list[Floats]:
        """The rewards on each graph, as an array of training seeds × episodes."""
        return [np.array([cell.rewards for cell in cells]) for cells in self.runs]

    @cached_property
    def mean_rewards(self) -> list[Floats]:
        """The rewards on each graph, averaged over the training seeds."""
        return [rewards.mean(axis=0) for rewards in self.rewards]

    @cached_property
    def observations(self) -> Floats:
        """The rewards as training seeds × independent observations. In a pool, these are the graphs' ratios."""
        return self.sampling.observed(self.rewards)

    @cached_property
    def ratio(self) -> Finding:
        estimate = statistics.ratio(self.observations, self.sampling.optima)
        return self.sampling.finding(estimate, self.mean_rewards, [x.optima for x in self.sampling.graphs], 0.0)

    @cached_property
    def graph_ratios(self) -> Floats:
        return self.observations.mean(axis=0) if len(self.runs) > 1 else np.array([self.ratio.value])

    @property
    def worst(self) -> tuple[str, float]:
        """The name of the graph on which this line's ratio is lowest, and that ratio."""
        return self.sampling.graphs[int(self.graph_ratios.argmin())].name, float(self.graph_ratios.min())

    @property
    def mean_ratio(self) -> float:
        return float(np.mean([cell.mean_ratio for cell in self.cells]))

    @property
    def proven_ratio(self) -> float | None:
        """The proven ratio that holds on every graph and for every seed, if there is one."""
        return min(cell.proven_ratio or 0.0 for cell in self.cells) or None

    @cached_property
    def extensions(self) -> Counter[str]:
        """The notes on how the policy left its assumptions or handed over, each with its number of graphs."""
        return Counter(note for cells in self.runs for note in dict.fromkeys(x.extension for x in cells) if note)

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
    def seconds_per_decision(self) -> float:
        return sum(cell.seconds for cell in self.cells) / self._arrivals

    @property
    def loss_timeline(self) -> Floats:
        """The mean optimum so far minus the mean reward so far, at each time of `TIMELINE`."""
        return self.sampling.graphs[0].timeline - np.mean([cell.timeline for cell in self.cells], axis=0)


@dataclass(frozen=True, eq=False)
class Section:
    """The lines of one graph, or of a pool of graphs, and the leads between them. A lead is a difference of ratios."""

    name: str
    pooled: bool
    sampling: Sampling
    lines: list[Line]
    left_out: list[Omission]
    pairs: int = 1  # The number of leads that the Bonferroni correction allows for.
    focus: str | None = None  # The result's focus, whether or not that policy played here.

    @property
    def graphs(self) -> list[GraphRecord]:
        return self.sampling.graphs

    @property
    def exact(self) -> bool:
        """Whether every ratio is to the optimum itself, and none to an upper bound on it."""
        return all(graph.exact for graph in self.graphs)

    @property
    def suits_paper_policies(self) -> bool:
        """Whether the paper's two algorithms were made for the model of any of the graphs."""
        return any(graph.model.suits_paper_policies for graph in self.graphs)

    @property
    def input_cautions(self) -> list[str]:
        return list(dict.fromkeys(caution for graph in self.graphs for caution in graph.cautions))

    @cached_property
    def ranked(self) -> list[Line]:
        return sorted(self.lines, key=lambda line: -line.ratio.value)

    def baseline(self, name: str) -> Line | None:
        """Return the line of a policy by its registered name. If it has several references, return the best line."""
        return next((line for line in self.ranked if line.rule == name), None)

    @property
    def baselines(self) -> dict[str, Line]:
        """The lines of the paper's two algorithms, if they played, by title."""
        return {title: line for name, title in BASELINES.items() if (line := self.baseline(name))}

    @cached_property
    def focused(self) -> list[Line]:
        """The lines of the focus policy, one for each reference. If there are none, every lead is corrected."""
        return [line for line in self.ranked if line.policy.group == self.focus]

    @property
    def subject(self) -> Line:
        """The line whose leads sum up this section: the focus, or else the best."""
        return (self.focused or self.ranked)[0]

    @property
    def contenders(self) -> list[Line]:
        """The lines whose rank a suite reports: the focus, or else `learned` and the policies that the user added."""
        if not self.graphs[0].suite:
            return []
        if self.focused:
            return self.focused
        has_baselines = any(line.policy.by_default for line in self.lines)
        return [x for x in self.ranked if x.policy.group == "learned" or (has_baselines and not x.policy.by_default)]

    def rival(self, line: Line) -> Line:
        """Return the best of the other lines, or the line itself if it is alone."""
        return next((other for other in self.ranked if other is not line), line)

    def difference(self, line: Line, other: Line) -> Finding:
        """Estimate one line's lead over another. A lead that does not involve the focus gets a plain 95% interval."""
        corrected = not self.focused or line in self.focused or other in self.focused
        level = statistics.simultaneous_level(self.pairs if corrected else 1)
        if self.sampling.on_a_log:
            totals = line.rewards[0], other.rewards[0], self.graphs[0].optima
        else:
            totals = line.observations, other.observations, self.sampling.optima
        estimate = statistics.ratio_difference(*totals, level, ordered=self.sampling.on_a_log)
        return self.sampling.finding(estimate, line.mean_rewards, other.mean_rewards, -1.0)._replace(
            corrected=corrected
        )

    @cached_property
    def ceiling(self) -> CeilingRecord | None:
        """The section's ceiling. In a pool it is the mean of the graphs' ceilings, with 1 where none is known."""
        ceilings = [graph.ceiling for graph in self.graphs]
        if len(ceilings) == 1 or not any(ceilings):
            return ceilings[0]
        values = np.array([[ceiling.value if ceiling else 1.0 for ceiling in ceilings]])
        return CeilingRecord(*statistics.ratio(values, self.sampling.optima))


def _pairs(section: Section, on_a_log: bool) -> int:
    """Count the leads to correct for: those of the focus or, as the best policy is not known in advance, all pairs.

    A log's intervals have too few degrees of freedom to bear all pairs, so there the leads over one rival count.
    """
    others = max(len(section.lines) - (len(section.focused) or 1), 0) if section.focused or on_a_log else 0
    return math.comb(len(section.lines), 2) - math.comb(others, 2)


def _with_bonferroni(sections: list[Section]) -> dict[str, Section]:
    """Give the sections one Bonferroni correction. Logs get a separate one, as do sections without the focus."""
    pairs: Counter[tuple[bool, bool]] = Counter()
    for one in sections:
        for on_a_log in {False, one.sampling.on_a_log}:
            pairs[bool(one.focused), on_a_log] += _pairs(one, on_a_log)
    return {
        one.name: dataclasses.replace(one, pairs=pairs[bool(one.focused), one.sampling.on_a_log])
        for one in sections
        if one.lines
    }


def _cells_by_line(record: Record) -> dict[str, dict[tuple[str, str | None], list[Cell]]]:
    """Sort the cells by graph, then by group and reference. A member that uses no reference joins its group's lines."""
    groups = {policy.name: policy.group for policy in record.policies}
    references: dict[tuple[str, str], dict[str | None, None]] = defaultdict(dict)
    for cell in record.cells:
        if cell.reference:
            references[cell.graph, groups[cell.policy]][cell.reference] = None
    cells: dict[str, dict[tuple[str, str | None], list[Cell]]] = defaultdict(dict)
    for cell in record.cells:
        group = groups[cell.policy]
        shared = None if cell.reference else references.get((cell.graph, group))
        for reference in shared or [cell.reference]:
            cells[cell.graph].setdefault((group, reference), []).append(cell)
    return cells


class Summary:
    """A record's sections: `graphs`, `pools` and `parts` by name, and in `shown` those that a report tabulates."""

    def __init__(self, record: Record) -> None:
        self.record = record
        self._policies = {policy.name: policy for policy in record.policies}
        self._cells = _cells_by_line(record)
        pools, parts = defaultdict(list), defaultdict(list)
        for graph in record.graphs if record.settings.pooled else ():
            pools[graph.pool].append(graph)
            if graph.part:
                parts[f"{graph.suite}/{graph.part}"].append(graph)
        self.graphs = _with_bonferroni([self._section(graph.name, [graph], pooled=False) for graph in record.graphs])
        self.pools = self._pooled(pools)
        self.sections = [*self.graphs.values(), *self.pools.values()]
        self.shown = list((self.pools or self.graphs).values())  # Tables show the pools, or else the graphs.
        self.parts = self._pooled({name: some for name, some in parts.items() if len(some) < len(pools[some[0].pool])})

    def _pooled(self, pools: dict[str, list[GraphRecord]]) -> dict[str, Section]:
        """Make a section of each pool, corrected by itself so that a suite's figures do not depend on the others."""
        sections: dict[str, Section] = {}
        for name, graphs in pools.items():
            sections |= _with_bonferroni([self._section(name, graphs, pooled=True)])
        return sections

    def _section(self, name: str, graphs: list[GraphRecord], *, pooled: bool) -> Section:
        """Make a section of the policies that played all its graphs. A mean over only some could flatter a policy."""
        sampling = Sampling(graphs)
        names = {graph.name for graph in graphs}
        lines = []
        for (group, reference), first in self._cells[graphs[0].name].items():
            runs = [self._cells[graph.name].get((group, reference), []) for graph in graphs]
            if all(len(cells) == len(first) for cells in runs):
                label = f"{group} [{reference}]" if reference and len(graphs[0].rules["reference"]) > 1 else group
                lines.append(Line([self._policies[cell.policy] for cell in first], label, sampling, runs))
        left_out = [omission for omission in self.record.left_out if omission.graph in names]
        return Section(name, pooled, sampling, lines, left_out, focus=self.record.settings.focus)

    def parts_of(self, suite: Section) -> dict[str, Section]:
        """Return a suite's parts by their short names. There are none unless the section is a suite of several."""
        return {str(x.graphs[0].part): x for x in self.parts.values() if x.graphs[0].suite == suite.name}

    def series(self) -> list[list[Section]]:
        """Return a sweep's sections, one per value, in a list for each graph that was varied or for the pool."""
        series = defaultdict(list)
        for section in self.shown:
            if varied := section.graphs[0].varied:
                series[0 if section.pooled else varied.position].append(section)
        return list(series.values())

    def grid(self) -> dict[str, dict[str, Line]]:
        """Return the lines by label and then by section. The order is by sections played, then by mean ratio."""
        grid: dict[str, dict[str, Line]] = defaultdict(dict)
        for section in self.shown:
            for line in section.lines:
                grid[line.label][section.name] = line
        return dict(sorted(grid.items(), key=lambda row: (-len(row[1]), -sum(x.ratio.value for x in row[1].values()))))
