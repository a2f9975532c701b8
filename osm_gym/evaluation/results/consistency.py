"""Checks that every real run passes. A stored result that fails one is refused, so it cannot report a false figure."""

from collections.abc import Mapping, Sequence

import numpy as np

from osm_gym.engine.model import HOURS
from osm_gym.engine.rules import DEFAULT_RULES, RULE_NAMES
from osm_gym.evaluation.results.record import TIMELINE, Cell, GraphRecord, LogRecord, Record
from osm_gym.evaluation.results.statistics import ratios
from osm_gym.support.arrays import Floats

_TOLERANCE = 1e-6  # Relative. Rewards and optima are summed in different orders, and a bound comes from a solver.


def _require(where: str, facts: Mapping[str, object]) -> None:
    """Raise a `ValueError` for the first condition that is false. Each key describes the fault that this reveals."""
    for fault, holds in facts.items():
        if not holds:
            raise ValueError(f"{where} has {fault}")


def _at_most(values: Floats | float, limits: Floats | float) -> bool:
    return bool(np.all(values <= limits * (1 + _TOLERANCE)))


def _distinct(names: Sequence[object]) -> bool:
    return len(set(names)) == len(names)


def _rules_are_valid(graph: GraphRecord) -> bool:
    rules = dict(graph.rules)
    references = rules.pop("reference")
    kinds = {name: type(value) for name, value in vars(DEFAULT_RULES).items()} | {"true_rates": str | None}
    return (
        set(graph.rules) == set(RULE_NAMES)
        and all(isinstance(value, kinds[name]) for name, value in rules.items())
        and isinstance(references, list)
        and {type(name) for name in references} == {str}
    )


def _check_log(log: LogRecord, graph: GraphRecord) -> None:
    starts = log.week_starts
    facts = {
        "the wrong number of episodes": len(log.episode_names) == graph.episodes
        and len(log.lengths) in (0, graph.episodes),
        "arrays of the wrong size": len(log.observed) == len(HOURS) - 1
        and len(log.expected)
        and len(log.vertices) == len(log.place_values),
        "days that do not fit its episodes": log.episode_days == 1
        or graph.episodes <= log.days <= graph.episodes * log.episode_days,
        "weeks out of order": not starts or (starts[0] == 0 and np.diff([*starts, graph.episodes]).min() > 0),
        "more unknown arrivals than arrivals": _at_most(log.strangers, graph.mean_arrivals * graph.episodes),
    }
    _require(f"the log of {graph.name}", facts)


def _check_graph(graph: GraphRecord) -> None:
    ceiling = graph.ceiling
    types = graph.types
    facts = {
        "a varied value of the wrong type": graph.varied is None or isinstance(graph.varied.value, str | int | float),
        "different numbers of types and labels": types is None
        or 0 < len(types.labels) == len(types.arrived) == len(types.has_neighbours),
        "rules of the wrong type": _rules_are_valid(graph),
        "a source of the wrong type": graph.origin is None or isinstance(graph.origin["source"], str),
        "the wrong number of optima for its episodes": 0 < len(graph.optima) <= graph.episodes
        and graph.episodes % len(graph.optima) == 0,
        "a timeline of the wrong size": len(graph.timeline) == (len(TIMELINE) if graph.traced else 0),
        "more traced episodes than episodes": graph.traced <= graph.episodes,
        "an optimum without arrivals": graph.mean_arrivals or not graph.optima.any(),
        "a ceiling outside its interval or above 1": ceiling is None
        or (ceiling.low <= ceiling.value <= ceiling.high and _at_most(ceiling.high, 1)),
    }
    _require(graph.name, facts)
    if graph.log:
        _check_log(graph.log, graph)


def _check_cell(cell: Cell, graph: GraphRecord) -> None:
    where = f"{cell.policy} on {cell.graph}"
    occupancy = graph.model.occupancy
    counted = occupancy.measures if occupancy and graph.watched else ()
    by_hour = [
        (1 + len(graph.watched)) * len(HOURS) * (name in counted) for name in ("filled", "idle", "lost", "spent")
    ]
    arrived = graph.types.arrived if graph.types else np.zeros(0)
    arrays = cell.rewards, cell.timeline, cell.filled, cell.idle, cell.lost, cell.spent, cell.served
    sizes = [len(array) for array in arrays]
    expected = [len(graph.optima), len(graph.timeline), *by_hour, len(arrived)]
    _require(where, {"arrays of the wrong size": sizes == expected})
    counts = max(cell.skips, cell.illegal_actions, cell.overruled or 0)
    facts = {
        "a reward above its optimum": _at_most(cell.rewards, graph.optima) and _at_most(cell.timeline, graph.timeline),
        "a ratio or a share above 1": _at_most(np.append(cell.filled, [cell.mean_ratio, cell.proven_ratio or 0]), 1),
        "a mean ratio that its rewards do not give": not graph.has_episodes
        or abs(cell.mean_ratio - ratios(cell.rewards, graph.optima).mean()) < _TOLERANCE,
        "more decisions than arrivals": _at_most(counts, graph.mean_arrivals * graph.episodes),
        "more matches of a type than arrivals": _at_most(cell.served, arrived),
        "a loss in episodes that were not played": cell.loss is None
        or cell.loss.episode < cell.loss.episodes <= graph.episodes,
        "more idle units than units": graph.fleet is None or _at_most(cell.idle, graph.fleet.units),
        "more spent than the budgets": _at_most(cell.spent, 1)
        and (graph.budgets is None or _at_most(cell.rewards, graph.budgets.total)),
        "more lost requests than arrivals": _at_most(cell.lost, graph.mean_arrivals),
        "a reference that was not played": cell.reference in (None, *graph.rules["reference"]),
    }
    _require(where, facts)


def check_record(record: Record) -> None:
    """Raise a `ValueError` that names the first inconsistency in a record."""
    graphs = {graph.name: graph for graph in record.graphs}
    policies = [policy.name for policy in record.policies]
    facts = {
        "a graph or a policy twice": len(graphs) == len(record.graphs) and _distinct(policies),
        "a cell twice": _distinct([cell.key for cell in record.cells]),
        "cells that do not match its graphs": graphs and {cell.graph for cell in record.cells} == set(graphs),
        "a cell of an unknown policy": {cell.policy for cell in record.cells} <= set(policies),
        "a loss for only some policies": len({(cell.graph, not cell.loss) for cell in record.cells}) <= len(graphs),
        "a sweep over only some graphs": len({graph.varied and graph.varied.name for graph in record.graphs}) <= 1,
        "a focus on an unknown policy": record.settings.focus in (None, *(policy.group for policy in record.policies)),
        "a proven ratio above 1": all((policy.proven_ratio or 0) <= 1 for policy in record.policies),
    }
    _require("it", facts)
    for graph in record.graphs:
        _check_graph(graph)
    for cell in record.cells:
        _check_cell(cell, graphs[cell.graph])
