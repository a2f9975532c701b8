"""`load_graph`, which accepts catalogue names, generator specs, files and data frames."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from osm_gym.graphs.alignment import CapacitiesSource, RatesSource
from osm_gym.graphs.budgets import cannot_have_both
from osm_gym.graphs.datasets.catalogue import CATALOGUE, load_public
from osm_gym.graphs.generated.specs import DEFAULT_SPEC, FAMILIES, generate
from osm_gym.graphs.graph_file import is_graph_file, read_graph_file
from osm_gym.graphs.labels import match_labels
from osm_gym.graphs.options import ColumnRoles, Combine, ReadingOptions
from osm_gym.graphs.readers.amounts import (
    BUDGETS,
    CAPACITIES,
    DESTINATIONS,
    DURATIONS,
    RATES,
    Amount,
    LabelledAmounts,
    open_amounts,
    read_amounts,
    read_destinations,
)
from osm_gym.graphs.readers.building import cannot_mirror
from osm_gym.graphs.readers.files import read_file, read_frame
from osm_gym.graphs.readers.values import named_column
from osm_gym.graphs.returns import DestinationsSource, DurationsSource
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.graphs.validation import matrix_entries
from osm_gym.support.errors import InputError, unknown_name, warn_of_guess
from osm_gym.support.files import PathLike
from osm_gym.support.finders import GRAPH_FINDERS
from osm_gym.tables.opening import Frame
from osm_gym.tables.typed import is_frame

GraphSource = TypeGraph | PathLike | Frame | None


def _mirrored(graph: TypeGraph) -> TypeGraph:
    if graph.type_labels != graph.offline_labels:
        raise cannot_mirror(graph.name)
    weights = graph.weights
    if (weights.multiply(weights.T > 0) != weights.T.multiply(weights > 0)).nnz:
        raise InputError(f"{graph.name} has a pair with two weights, so it cannot be mirrored. Leave mirroring off.")
    both_ways = matrix_entries(graph.name, weights.maximum(weights.T))
    return graph.with_edges(both_ways.row, both_ways.col, both_ways.data, notes=["mirrored"])


def _built_in_or_saved(source: TypeGraph | PathLike, options: ReadingOptions) -> TypeGraph | None:
    """Return the graph that `source` names, or None if it is a file in a format other than osm-gym's own."""
    if isinstance(source, TypeGraph):
        return source
    if isinstance(source, str) and source in CATALOGUE:
        return load_public(source, mirror=bool(options.mirror))
    if source == "default":
        return generate(DEFAULT_SPEC).replace(name="default")
    if isinstance(source, str) and source.partition(":")[0] in FAMILIES:
        return generate(source)
    if os.path.exists(source):  # noqa: PTH110 (Path.exists raises on an overlong name.)
        return read_graph_file(Path(source)) if is_graph_file(Path(source)) else None
    for find in GRAPH_FINDERS:
        if isinstance(source, str) and (graph := find(source)):
            return graph
    name = str(source).partition(":")[0]
    if Path(name).suffix or len(Path(source).parts) > 1:
        raise InputError(f"The graph file {source} does not exist. Check the path.")
    raise unknown_name("graph", name, ["default", *CATALOGUE, *FAMILIES])


def _edges(source: Any, options: ReadingOptions) -> TypeGraph:
    if is_frame(source):
        return read_frame(source, options)
    graph = _built_in_or_saved(source, options)
    if graph is None:
        return read_file(Path(source), options)
    if needless := [name for name in ("columns", "combine", "matrix", "sheet") if getattr(options, name)]:
        warn_of_guess(f"{graph.name} is not read from a table, so --{needless[0]} does nothing to it.")
    if options.ignore_weights and graph.weighted:
        graph = graph.replace(weights=1)
    return _mirrored(graph) if options.mirror and source not in CATALOGUE else graph


def _with_amounts(graph: TypeGraph, amount: Amount, source: Any, encoding: str | None) -> TypeGraph:
    """Return the graph with the rates, capacities, budgets or durations from `source`.

    A file may omit the vertices that have no edges. They keep their values, or get the mean if they have none.
    """
    if not isinstance(source, str | os.PathLike):
        return graph if source is None else graph.replace(**{amount.plural: source})
    if amount in (CAPACITIES, BUDGETS):
        labels = graph.offline_labels
        degrees = np.diff(graph.arrays.column_start)
    else:
        labels = graph.type_labels
        degrees = np.diff(graph.arrays.start)
    table = open_amounts(Path(source), amount, encoding)
    where, listed, values = read_amounts(table, amount, labels)
    own = getattr(graph, amount.plural)
    if own is None:
        own = np.full(len(labels), values.mean())
    unlisted = np.setdiff1d(np.flatnonzero(degrees == 0), match_labels(listed, labels))
    kept = np.repeat(own[unlisted, None] / values.shape[1], values.shape[1], axis=1)
    whole = LabelledAmounts(where, [*listed, *(labels[index] for index in unlisted)], np.vstack([values, kept]))
    changed = graph.replace(**{amount.plural: whole})
    facts = table.all_notes()
    if added := changed.n_types - graph.n_types:
        facts.append(f"{added:,} of its types with no edges, such as {changed.type_labels[-1]}")
    note = f"{amount.plural} from {Path(source).name}"
    return changed.noting(f"{note} ({'; '.join(facts)})" if facts else note, cautions=table.cautions)


def _with_destinations(graph: TypeGraph, options: ReadingOptions) -> TypeGraph:
    """Return the graph with the destinations from the options, or from a column in the file of durations.

    A string is a label if the graph has such an offline vertex, and otherwise the name of a file.
    """
    source = options.destinations
    if source is None and isinstance(options.durations, str | os.PathLike):
        table = open_amounts(Path(options.durations), DURATIONS, options.encoding)
        if named_column(table, DESTINATIONS.value_names) is None:
            return graph
    elif isinstance(source, os.PathLike) or (isinstance(source, str) and source not in graph.offline_labels):
        table = open_amounts(Path(source), DESTINATIONS, options.encoding)
    else:
        return graph if source is None else graph.replace(destinations=source)
    listed = read_destinations(table, graph.type_labels)
    unlisted = np.setdiff1d(np.flatnonzero(graph.degrees == 0), match_labels(listed, graph.type_labels))
    # A type with no edges is never served, so any vertex will do. None would mean HOME, another kind of fleet.
    listed |= {graph.type_labels[type_]: graph.offline_labels[0] for type_ in unlisted}
    return graph.replace(destinations=listed)


def load_graph(
    source: GraphSource = None,
    *,
    columns: ColumnRoles | None = None,
    combine: Combine | None = None,
    matrix: bool = False,
    matrix_labels: bool | None = None,
    sheet: str | None = None,
    mirror: bool | None = None,
    ignore_weights: bool = False,
    rates: RatesSource | PathLike | None = None,
    capacities: CapacitiesSource | PathLike | None = None,
    budgets: CapacitiesSource | PathLike | None = None,
    durations: DurationsSource | PathLike | None = None,
    destinations: DestinationsSource | PathLike | None = None,
    encoding: str | None = None,
    skip_bad_rows: bool = False,
) -> TypeGraph:
    """Load a graph from the catalogue, a generator spec, a file or a data frame.

    `describe()` on the result says how a table was interpreted. A guess that could change the graph also warns.

    Args:
        source: A catalogue name, a generator spec, a path, a data frame or a `TypeGraph`. None gives the default graph.
        columns: A mapping from the roles "type", "offline", "weight", "rate", "capacity" and "budget" to a column's
            name, or to its position counted from 1. None means that no column has the role. Roles left out are found as
            usual. A fleet also has "duration" and "destination", which are never guessed.
        combine: How to merge rows that repeat an edge: the "max", "mean" or "sum" of their weights, or their "count".
        matrix: Whether the table has a row per type and a column per offline vertex.
        matrix_labels: Whether a matrix's first row and column hold labels. It is needed if the labels are numbers.
        sheet: The sheet to read from an Excel workbook.
        mirror: Whether each pair (a, b) also gives (b, a). By default, only if a file says it is symmetric.
        ignore_weights: Whether to give every edge weight 1.
        rates: A file, a number, an array, or values by label. A type has one rate, or one per period.
        capacities: A file, a number, an array, or values by label.
        budgets: What each offline vertex can spend, in the same forms. The weights are then bids.
        durations: Each type's mean duration as a share of the episode, in the same forms. Durations make the graph a
            fleet. A file of them may also have a column `destination`.
        destinations: A file, or any form that `TypeGraph` accepts.
        encoding: The encoding of text files, if it is not UTF-8, UTF-16 or Windows-1252.
        skip_bad_rows: Whether to leave out, and count, the rows of an edge list that have a missing or unusable cell.

    Returns:
        The graph.
    """
    if not isinstance(source, TypeGraph | str | os.PathLike | None) and not is_frame(source):
        raise InputError(
            f"A graph is a TypeGraph, a name, a spec, a path or a data frame, not a {type(source).__name__}. "
            "Convert it with TypeGraph.from_matrix, osm_gym.from_networkx or osm_gym.from_dataframe."
        )
    options = ReadingOptions(
        columns=columns or {},
        combine=combine,
        matrix=matrix,
        matrix_labels=matrix_labels,
        sheet=sheet,
        mirror=mirror,
        ignore_weights=ignore_weights,
        rates=rates,
        capacities=capacities,
        budgets=budgets,
        durations=durations,
        destinations=destinations,
        encoding=encoding,
        skip_bad_rows=skip_bad_rows,
    )
    source = "default" if source is None else source
    graph = _edges(source, options)
    graph = _with_amounts(graph, RATES, options.rates, options.encoding)
    graph = _with_amounts(graph, CAPACITIES, options.capacities, options.encoding)
    graph = _with_amounts(graph, BUDGETS, options.budgets, options.encoding)
    if graph.budgets is not None and options.capacities is not None:  # Capacities of 1 would pass for the default.
        raise cannot_have_both("capacities")
    graph = _with_amounts(graph, DURATIONS, options.durations, options.encoding)
    graph = _with_destinations(graph, options)
    return graph.noting(origin=options.origin(source)) if isinstance(source, str | os.PathLike) else graph
