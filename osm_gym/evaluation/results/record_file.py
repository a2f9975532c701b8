"""A result's JSON file: converting a record for it, and reading one of any format with every field checked."""

import dataclasses
import re
import types
from collections import Counter
from typing import Any, get_args, get_origin

import numpy as np

from osm_gym.engine.problem import Problem
from osm_gym.engine.rules import DEFAULT_RULES, RULE_NAMES
from osm_gym.evaluation.results.consistency import check_record
from osm_gym.evaluation.results.record import Record
from osm_gym.evaluation.results.statistics import ENOUGH_EPISODES, ratios
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.policies import shipped
from osm_gym.registry import make_policy, parse_source
from osm_gym.support.arrays import Floats
from osm_gym.support.errors import InputError
from osm_gym.support.files import PathLike, read_document

FORMAT = 4
_LARGEST = 1e100


def _proven_ratio(policy: dict[str, Any], cell: dict[str, Any], graph: dict[str, Any]) -> float | None:
    """Return the proven ratio of a cell in a file of format 1, or None if its assumptions may not have held.

    The file does not hold the graph, so the policy is asked about the least favourable one that fits its description.
    """
    source = policy["source"] or ""
    rules = graph["rules"]
    if not policy["proven_ratio"] or parse_source(source).stem not in shipped() or cell["reference"] == "matrix":
        return None
    weight = 1 if "unweighted" in graph["description"].split(", ") else 2
    worst = Problem(
        TypeGraph.from_matrix([[1], [weight]], [0.4, 0.7]),
        cache=False,
        arrivals=[0] if rules["arrivals"] == "replay" else rules["arrivals"],
        reference=cell["reference"] or "natural-lp",
        ties=rules["ties"],
        free_disposal=rules["free_disposal"],
    )
    return make_policy(source).proven_ratio(worst)


def _from_format_1(document: dict[str, Any]) -> dict[str, Any]:
    """Convert a document of format 1, which had one set of rules and gave proven ratios whether or not they held."""
    settings = document["settings"]
    rules = {name: settings[name] for name in ("arrivals", "ties", "free_disposal")}
    rules |= {"reference": settings["references"], "true_rates": None, "noise": 0.0}
    is_object = {"arrivals": rules["arrivals"] == "replay", "reference": "matrix" in rules["reference"]}
    objects = [name for name in is_object if is_object[name]]
    shared = {"rules": rules, "objects": objects, "episodes": settings["episodes"], "seed": settings["seed"]}
    shared["traced"] = min(200, max(1, settings["episodes"] // 20))
    graphs = {graph["name"]: graph | shared for graph in document["graphs"]}
    policies = {policy["name"]: policy for policy in document["policies"]}
    for cell in document["cells"]:
        graph = graphs[cell["graph"]]
        cell["mean_ratio"] = float(ratios(np.array(cell["rewards"], float), np.array(graph["optima"], float)).mean())
        cell["proven_ratio"] = _proven_ratio(policies[cell["policy"]], cell, graph)
    for policy in policies.values():
        if policy["source"]:  # In format 1, "learned" means the weights of learned-v1.
            policy["source"] = re.sub(r"^learned(?=\+greedy$|$)", "learned-v1", policy["source"])
    return document | {"graphs": list(graphs.values())}


def _from_format_3(document: dict[str, Any]) -> dict[str, Any]:
    """Convert a document of format 3, which has a fleet's mean duration only in the graph's description."""
    for graph in document["graphs"]:
        if graph.get("log") and (found := re.search(r"after (\S+) episodes on average", graph["description"])):
            graph["log"]["mean_duration"] = float(found[1])
    return document


_CONVERSIONS = {1: _from_format_1, 3: _from_format_3}  # The other formats are read as they are.


def to_document(value: Any) -> Any:
    """Convert a record, or any part of one, to lists and dicts that `json` can write."""
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, list):
        return [to_document(item) for item in value]
    if dataclasses.is_dataclass(value):
        return {field.name: to_document(getattr(value, field.name)) for field in dataclasses.fields(value)}
    return value


def _batches(record: Record) -> dict[str, int]:
    """Count the batch means that each graph must keep for the pooled figures. One is enough in a pool of several."""
    suites = Counter(graph.pool for graph in record.graphs)
    parts = Counter((graph.pool, graph.part) for graph in record.graphs)
    batches = {}
    for graph in record.graphs:
        count = len(graph.optima)
        if record.settings.pooled and parts[graph.pool, graph.part] > 1:
            count = 1
        elif suites[graph.pool] > 1 and graph.part and not graph.log:
            count = next((even for even in range(ENOUGH_EPISODES, count) if count % even == 0), count)
        batches[graph.name] = count
    return batches


def means_only(record: Record) -> Record:
    """Replace the episodes of pooled graphs by means, to make the file small.

    No pooled figure changes, except the intervals of a suite's parts that have only one graph.
    """
    batches = _batches(record)

    def means(totals: Floats, graph: str) -> Floats:
        return totals.reshape(batches[graph], -1).mean(axis=1)

    graphs = [dataclasses.replace(graph, optima=means(graph.optima, graph.name)) for graph in record.graphs]
    cells = [dataclasses.replace(cell, rewards=means(cell.rewards, cell.graph)) for cell in record.cells]
    return dataclasses.replace(record, graphs=graphs, cells=cells)


def _checked(kind: Any, value: Any, name: str) -> Any:
    """Convert a JSON value to the annotated type. Raise a `ValueError` for a wrong type or a number out of range."""
    if isinstance(kind, types.UnionType):  # Always X | None.
        return None if value is None else _checked(get_args(kind)[0], value, name)
    if kind is Any:
        return value
    if kind is Floats or kind is float:
        numbers = np.array(value, np.float64)
        if numbers.ndim == (kind is Floats) and ((numbers >= 0) & (numbers < _LARGEST)).all():
            return numbers if kind is Floats else float(numbers)
    elif dataclasses.is_dataclass(kind):
        fields = [field for field in dataclasses.fields(kind) if field.name in dict(value)]
        return kind(**{field.name: _checked(field.type, value[field.name], field.name) for field in fields})  # type: ignore[operator]
    elif isinstance(value, get_origin(kind) or kind) and (kind is not int or 0 <= value < _LARGEST):
        return [_checked(get_args(kind)[0], item, name) for item in value] if get_origin(kind) is list else value
    raise ValueError(f"{name} has the wrong type or sign")


def read_record(path: PathLike) -> Record:
    document = read_document(path, "result", FORMAT)
    if "cells" not in document:
        raise InputError(f"{path} is a summary without the episodes' rewards. Save the result with --out FILE.json.")
    try:
        if convert := _CONVERSIONS.get(document["format"]):
            document = convert(document)
        record: Record = _checked(Record, document, "result")
        for graph in record.graphs:  # A rule that is newer than the file was played at its default.
            for name in RULE_NAMES:
                graph.rules.setdefault(name, getattr(DEFAULT_RULES, name))
        check_record(record)
    except (AttributeError, KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{path} is a damaged result file ({error}). Save or copy it again.") from error
    return record
