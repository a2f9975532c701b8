"""Reading of NetworkX graphs, and of GraphML and GML files, which NetworkX parses."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from osm_gym.graphs.options import KEYWORDS, OFFLINE_ROLES, ReadingOptions
from osm_gym.graphs.readers import names
from osm_gym.graphs.readers.building import Listing
from osm_gym.graphs.validation import real_array
from osm_gym.support.errors import InputError, unknown_name
from osm_gym.support.limits import MAX_MARKUP_INFLATION, check_inflation, check_size
from osm_gym.tables import formats
from osm_gym.tables.table import Reading, column_key
from osm_gym.tables.unpacking import File

if TYPE_CHECKING:
    from networkx import Graph

_BARE_EXPONENT = re.compile(r'("[^"]*")|(?<![\w.])(\d+)(?=[eE][+-]?\d)')  # Strings match too, to be left as they are.
_NUMERIC_TYPES = ("int", "integer", "long", "float", "double")


def list_network(
    network: Graph, source: Reading, types: Iterable[Any] | None, attributes: Mapping[str, str | None]
) -> Listing:
    """List the edges of a NetworkX graph.

    `attributes` maps each role to the attribute that holds it, or to None. Without `types`, every node is on both
    sides.
    """
    nodes = dict(network.nodes(data=True))
    weight = attributes["weight"]
    left = {node: index for index, node in enumerate(nodes if types is None else dict.fromkeys(types))}
    right = left if types is None else {node: i for i, node in enumerate(n for n in nodes if n not in left)}
    if unknown := [node for node in left if node not in nodes]:
        raise InputError(f"The type {unknown[0]!r} is not a node of the graph. Remove it from `types`.")
    weighted = any(weight in data for _, _, data in network.edges(data=True))
    rows = []
    columns = []
    weights = []
    for one, other, data in network.edges(data=True):
        if one not in left:
            one, other = other, one
        edge = f"{source.where}: the edge {one!r} - {other!r}"
        if one not in left or other not in right:
            raise InputError(f"{edge} joins two nodes of one side. Remove it, or fix the sides.")
        if weighted and weight not in data:
            raise InputError(f"{edge} has no {weight!r}. Give it one, or use --ignore-weights (or weight=None).")
        rows.append(left[one])
        columns.append(right[other])
        weights.append(data.get(weight, 1))

    by_vertex: dict[str, object] = {}
    for role, keyword in KEYWORDS.items():
        name = attributes[role]
        if found := {
            node: nodes[node][name] for node in (right if role in OFFLINE_ROLES else left) if name in nodes[node]
        }:
            if role == "destination":  # A node is a label, also where it is a number.
                found = {node: None if found.get(node) is None else str(found[node]) for node in left}
            by_vertex[keyword] = found
    edges = np.array(rows, np.int64), np.array(columns, np.int64), real_array(f"{source.where}: the weights", weights)
    return Listing(source, *edges, list(left), list(right), types is None and not network.is_directed(), by_vertex)


def marked_types(network: Graph, attribute: str = "bipartite") -> list[Any] | None:
    """Return the nodes whose `attribute` is 0 or false, which are the types. Return None if no node has it."""
    sides = dict(network.nodes(data=attribute))
    marked = any(side is not None for side in sides.values())
    return [node for node, side in sides.items() if side in (0, "0", "false", "False")] if marked else None


def _with_labels(network: Graph) -> Graph:
    """Rename the nodes to their "label" or "name" attribute, if every node has a distinct one."""
    import networkx

    for name in ("label", "name"):
        labels = [data.get(name) for _, data in network.nodes(data=True)]
        if None not in labels and len(set(map(str, labels))) == len(labels):
            return networkx.relabel_nodes(
                network, {node: str(data.pop(name)) for node, data in network.nodes(data=True)}
            )
    return network


def _shared_defaults(file: File) -> dict[str, Any]:
    """Return GraphML's attribute defaults with for="all", which NetworkX ignores.

    Unlike NetworkX's parser, this one refuses XML entities, so it must run first.
    """
    from defusedxml import ElementTree

    defaults: dict[str, Any] = {}
    text = None
    for _, element in ElementTree.iterparse(io.BytesIO(file.data)):
        tag = element.tag.rpartition("}")[2]
        if tag == "key" and text is not None and element.get("for", "all") == "all":
            defaults[element.get("attr.name")] = float(text) if element.get("attr.type") in _NUMERIC_TYPES else text
        if tag in ("key", "default"):
            text = element.text if tag == "default" else None
        element.clear()
    return defaults


def _parse(file: File) -> Graph:
    import networkx

    if file.format == formats.GML:
        # NetworkX reads an exponent only after a decimal point, and igraph writes 2e-05.
        text = _BARE_EXPONENT.sub(lambda found: found[1] or f"{found[2]}.0", file.data.decode(file.encoding))
        try:
            network = networkx.parse_gml(text, label=None)
        except networkx.NetworkXError as error:
            if "is duplicated" not in str(error):
                raise
            network = networkx.parse_gml(text.replace("[", "[ multigraph 1 ", 1), label=None)
        return _with_labels(network)
    shared = _shared_defaults(file)
    network = networkx.read_graphml(io.BytesIO(file.data))
    for items, kind in ((network.nodes(data=True), "node_default"), (network.edges(data=True), "edge_default")):
        for *_, data in items:
            data.update(shared | network.graph.get(kind, {}) | data)
    # igraph and yEd make up the ids n0, n1, ...
    return _with_labels(network) if all(re.fullmatch(r"n\d+", node) for node in network) else network


def _attribute(role: str, present: list[str], options: ReadingOptions) -> str | None:
    if role not in options.columns:
        known = names.BY_ROLE.get(role, ())
        return next((name for key in known for name in present if column_key(name) == key), None)
    if (name := options.columns[role]) is not None and name not in present:
        raise unknown_name(f"{role} attribute", name, present)
    return None if name is None else str(name)


def list_network_file(file: File, options: ReadingOptions) -> Listing:
    check_size(str(file.path), markup=len(file.data))
    check_inflation(str(file.path), file.path.stat().st_size, len(file.data), MAX_MARKUP_INFLATION)
    if options.matrix or options.columns.keys() & {"type", "offline"}:
        fix = "Mark the types with the node attribute bipartite = 0; --columns can name the weight, rate and capacity."
        raise InputError(f"{file.path} is {file.format}, not a table. {fix}")
    with file.parsing(), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # NetworkX warns of ports and untyped keys, which we do not use.
        network = _parse(file)
    of_nodes = list(dict.fromkeys(str(name) for _, data in network.nodes(data=True) for name in data))
    of_edges = list(dict.fromkeys(str(name) for *_, data in network.edges(data=True) for name in data))
    unweighted = options.ignore_weights or options.combine == "count"
    attributes = {"weight": None if unweighted else _attribute("weight", of_edges, options)}
    for role, keyword in KEYWORDS.items():
        attributes[role] = _attribute(role, of_nodes, options) if getattr(options, keyword) is None else None
    # igraph calls the side "type".
    binary = all(side in (0, 1) for _, side in network.nodes(data="type"))
    side = next((name for name in of_nodes if name.casefold() == "bipartite"), "type" if binary else None)
    source = Reading(file.path)
    listing = list_network(network, source, marked_types(network, side) if side else None, attributes)
    used = {"side": side, **attributes}
    if side is None:
        record = source.guess if options.mirror is None else source.notes.append
        record("every node on both sides (to separate the sides, give the types the attribute bipartite = 0)")
    if roles := ", ".join(f"{role}={name}" for role, name in used.items() if name):
        source.notes.append(f"attributes {roles}")
    if unused := [name for name in dict.fromkeys(of_edges + of_nodes) if name not in used.values()]:
        numeric = {name for *_, data in network.edges(data=True) for name in data if isinstance(data[name], Real)}
        likely = [name for name in unused if name in numeric and not names.never_a_weight(name)]
        note = f"unused: {', '.join(unused[:12])}"
        if likely and not (unweighted or attributes["weight"] or "weight" in options.columns):
            source.guess(f"{note} (to use it as the weight: --columns weight={likely[0]})")
        else:
            source.notes.append(note)
    return listing
