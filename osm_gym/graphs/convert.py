"""Graphs from NetworkX and from data frames, without importing either library."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from osm_gym.graphs.readers.values import number_vertices
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.graphs.validation import real_array
from osm_gym.support.errors import InputError, unknown_name


def _from_positions(rows: Sequence[int] | np.ndarray, columns: Any, weights: Any, **options: Any) -> TypeGraph:
    """As in a matrix, weight 0 is no edge."""
    weights = np.ones(len(rows)) if weights is None else real_array("The weights", weights)
    present = weights != 0
    shape = len(options["type_labels"]), len(options["offline_labels"])
    return TypeGraph(np.asarray(rows)[present], np.asarray(columns)[present], weights[present], shape=shape, **options)


def from_dataframe(
    frame: Any,
    *,
    types: str = "type",
    offline: str = "offline",
    weight: str | None = "weight",
    rates: Any = None,
    name: str = "graph",
) -> TypeGraph:
    """From a table with one edge a row: pandas, Polars or a dict of columns. The arguments name its columns.

    Without a "weight" column the graph is unweighted. `rates` may map type labels to rates.
    """
    present = {str(column).strip().casefold(): column for column in getattr(frame, "columns", frame)}

    def column(wanted: str) -> list[Any]:
        if str(wanted).casefold() not in present:
            raise unknown_name("column", wanted, present)
        return list(frame[present[str(wanted).casefold()]])

    def vertices(wanted: str) -> tuple[np.ndarray, list[str]]:
        cells = column(wanted)
        for row, cell in enumerate(cells):
            if not isinstance(cell, str) and str(cell) in ("None", "nan", "<NA>", "NaT"):
                raise InputError(f"Row {row} has no value in the column {wanted!r}. Fill it in, or drop the row.")
        return number_vertices(map(str, cells))

    (rows, type_labels), (columns, offline_labels) = vertices(types), vertices(offline)
    weights = None if weight is None or (weight == "weight" and weight not in present) else column(weight)
    rates = rates.to_dict() if hasattr(rates, "to_dict") else rates
    return _from_positions(
        rows, columns, weights, type_labels=type_labels, offline_labels=offline_labels, rates=rates, name=name
    )


def from_networkx(
    graph: Any, *, types: Iterable[Any] | None = None, weight: str | None = "weight", rate: str = "rate"
) -> TypeGraph:
    """From a NetworkX graph. `weight` and `rate` name the edge and node attributes to use.

    The types are the nodes in `types`, or else those whose "bipartite" attribute is 0. With neither, every
    node stands on both sides, and undirected edges are mirrored.
    """
    nodes = dict(graph.nodes(data=True))
    if types is None and any("bipartite" in data for data in nodes.values()):
        types = [node for node, data in nodes.items() if data.get("bipartite") == 0]
    left = {node: index for index, node in enumerate(nodes if types is None else dict.fromkeys(types))}
    right = left if types is None else {node: i for i, node in enumerate(n for n in nodes if n not in left)}
    if strangers := [node for node in left if node not in nodes]:
        raise InputError(f"The type {strangers[0]!r} is not a node of the graph. Remove it from `types`.")
    mirror = types is None and not graph.is_directed()
    weighted = any(weight in data for _, _, data in graph.edges(data=True))
    rows, columns, weights = [], [], []
    for one, other, data in graph.edges(data=True):
        if one not in left:
            one, other = other, one
        if one not in left or other not in right:
            raise InputError(f"The edge {one!r} - {other!r} joins two nodes of one side. Remove it, or fix the sides.")
        if weighted and weight not in data:
            raise InputError(f"The edge {one!r} - {other!r} has no {weight!r}. Give it one, or pass weight=None.")
        for source, target in [(one, other), (other, one)] if mirror else [(one, other)]:
            rows.append(left[source])
            columns.append(right[target])
            weights.append(data.get(weight, 1))
    rates = {node: nodes[node][rate] for node in left if rate in nodes[node]} or None
    naming = {"type_labels": list(left), "offline_labels": list(right), "name": graph.name or "graph"}
    return _from_positions(
        rows, columns, weights, rates=rates, notes=["mirrored" if mirror else "not mirrored"], **naming
    )
