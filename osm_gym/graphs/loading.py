"""`load_graph`: one door for catalogue names, generator specs and files."""

import os
from pathlib import Path
from typing import Any

from osm_gym.graphs.catalogue import CATALOGUE, load_public
from osm_gym.graphs.generators import DEFAULT_SPEC, FAMILIES, generate
from osm_gym.graphs.graph_file import is_graph_file, read_graph_file
from osm_gym.graphs.readers.edges import read_edges
from osm_gym.graphs.readers.rates import read_rates
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.support.errors import InputError, unknown_name
from osm_gym.support.files import PathLike

GraphSource = TypeGraph | PathLike | None


def _mirrored(graph: TypeGraph) -> TypeGraph:
    if graph.type_labels != graph.offline_labels:
        raise InputError(f"{graph.name} has two different sides, so it cannot be mirrored. Leave mirroring off.")
    weights = graph.weights
    if (weights.multiply(weights.T > 0) != weights.T.multiply(weights > 0)).nnz:
        raise InputError(f"{graph.name} has a pair with two weights, so it cannot be mirrored. Leave mirroring off.")
    labels = {"type_labels": graph.type_labels, "offline_labels": graph.offline_labels}
    return TypeGraph.from_matrix(weights.maximum(weights.T), graph.rates, name=graph.name, notes=["mirrored"], **labels)


def _ready_made(source: GraphSource) -> TypeGraph | None:
    """The graph, if `source` is anything but a text file."""
    if isinstance(source, TypeGraph):
        return source
    if source is None or source == "default":
        return generate(DEFAULT_SPEC).replace(name="default")
    if isinstance(source, str) and source.partition(":")[0] in FAMILIES:
        return generate(source)
    if os.path.exists(source):  # noqa: PTH110 (Path.exists raises on an overlong name.)
        return read_graph_file(Path(source)) if is_graph_file(Path(source)) else None
    name = str(source).partition(":")[0]
    if Path(name).suffix or len(Path(source).parts) > 1:
        raise InputError(f"The graph file {source} does not exist. Check the path.")
    raise unknown_name("graph", name, ["default", *CATALOGUE, *FAMILIES])


def load_graph(
    source: GraphSource = None,
    *,
    mirror: bool | None = None,
    ignore_weights: bool = False,
    rates: Any = None,
    encoding: str | None = None,
) -> TypeGraph:
    """Load a catalogue name, a generator spec, a file, or (with no argument) the default graph.

    Args:
        mirror: whether each pair (a, b) also gives (b, a). By default, only if a file says it is symmetric.
        ignore_weights: give every edge weight 1.
        rates: a `type,rate` file, an array, or a mapping from type labels.
        encoding: of text files, where it is neither UTF-8, UTF-16 nor Windows-1252.
    """
    if not isinstance(source, TypeGraph | str | os.PathLike | None):
        raise InputError(
            f"A graph is a TypeGraph, a name, a spec or a path, not a {type(source).__name__}. "
            "Convert it with TypeGraph.from_matrix, osm_gym.from_networkx or osm_gym.from_dataframe."
        )
    options = {"mirror": mirror, "ignore_weights": ignore_weights or None, "rates": rates, "encoding": encoding}
    if isinstance(source, str) and source in CATALOGUE:
        graph, mirror = load_public(source, mirror=bool(mirror)), False
    elif ready_made := _ready_made(source):
        graph = ready_made
    else:
        graph = read_edges(Path(str(source)), mirror=mirror, ignore_weights=ignore_weights, encoding=encoding)
        mirror = False
    if ignore_weights and graph.weighted:
        graph = graph.replace(weights=1)
    if mirror:
        graph = _mirrored(graph)
    if isinstance(rates, str | os.PathLike):
        rates = read_rates(Path(rates), graph, encoding)
    if rates is not None:
        graph = graph.replace(rates=rates)
    if not isinstance(source, TypeGraph) and isinstance(options["rates"], str | os.PathLike | None):
        origin = {"source": source or "default", **options}
        graph.__dict__["origin"] = {k: v if isinstance(v, bool) else str(v) for k, v in origin.items() if v is not None}
    return graph
