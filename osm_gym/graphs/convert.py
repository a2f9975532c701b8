"""Conversion of NetworkX graphs and data frames to type graphs, without importing either library."""

from collections.abc import Iterable, Mapping
from typing import Any

from osm_gym.graphs.alignment import CapacitiesSource, RatesSource
from osm_gym.graphs.options import KEYWORDS, ROLES, Combine, ReadingOptions
from osm_gym.graphs.readers.building import build_graph
from osm_gym.graphs.readers.edges import list_edges
from osm_gym.graphs.readers.networks import list_network, marked_types
from osm_gym.graphs.readers.preamble import Preamble
from osm_gym.graphs.readers.roles import explain_roles
from osm_gym.graphs.returns import DestinationsSource, DurationsSource
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.support.errors import unknown_name
from osm_gym.tables.opening import Frame
from osm_gym.tables.table import Reading
from osm_gym.tables.typed import frame_table


def from_dataframe(
    frame: Frame | Mapping[str, Any],
    *,
    types: str = "type",
    offline: str = "offline",
    weight: str | None = "weight",
    rate: str | None = "rate",
    capacity: str | None = "capacity",
    budget: str | None = "budget",
    duration: str | None = None,
    destination: str | None = None,
    combine: Combine | None = None,
    rates: RatesSource | None = None,
    capacities: CapacitiesSource | None = None,
    budgets: CapacitiesSource | None = None,
    durations: DurationsSource | None = None,
    destinations: DestinationsSource | None = None,
    name: str = "graph",
) -> TypeGraph:
    """Make a graph from a table with one edge per row.

    Args:
        frame: A pandas or Polars data frame, or a dict of columns.
        types: The name of the column that holds each edge's type.
        offline: The name of the column that holds each edge's offline vertex.
        weight: The name of the column of weights, or None. The default column may be absent.
        rate: The name of the column of the types' rates, or None. The default column may be absent.
        capacity: The name of the column of the offline vertices' capacities, or None. The default column may be absent.
        budget: The name of the column of the offline vertices' budgets, or None. The default column may be absent.
        duration: For a fleet, the name of the column of the types' mean durations.
        destination: For a fleet, the name of the column of the types' destinations.
        combine: How to merge rows that repeat an edge: the "max", "mean" or "sum" of their weights, or their "count".
        rates: Rates by label or in order, instead of a column.
        capacities: Capacities by label or in order, instead of a column.
        budgets: Budgets by label or in order, instead of a column.
        durations: Durations by label or in order, instead of a column.
        destinations: Destinations by label or in order, instead of a column.
        name: The graph's name.

    Returns:
        The graph, labelled with the values in the columns `types` and `offline`.
    """
    table = frame_table(frame)
    options = ReadingOptions(combine=combine)
    present = {column.casefold(): index for index, column in enumerate(table.header[1] if table.header else ())}
    overruled = {"weight": combine == "count", "rate": rates is not None, "capacity": capacities is not None}
    overruled["budget"] = budgets is not None
    roles: dict[str, int] = {}
    for role, column in zip(
        ROLES, (types, offline, weight, rate, capacity, duration, destination, budget), strict=True
    ):
        index = present.get(str(column).strip().casefold())
        optional = column == role and role in overruled
        if column is None or overruled.get(role) or (optional and (index is None or index in roles.values())):
            continue
        if index is None:
            raise unknown_name("column", column, present)
        roles[role] = index
    explain_roles(table, roles, could_weigh=False)
    listing = list_edges(table, roles, Preamble(), options)
    by_vertex = dict(zip(KEYWORDS.values(), (rates, capacities, durations, destinations, budgets), strict=True))
    return build_graph(listing, options, name, **by_vertex)


def from_networkx(
    graph: Any,
    *,
    types: Iterable[Any] | None = None,
    weight: str | None = "weight",
    rate: str | None = "rate",
    capacity: str | None = "capacity",
    budget: str | None = None,
    duration: str | None = None,
    destination: str | None = None,
    combine: Combine | None = None,
    rates: RatesSource | None = None,
    capacities: CapacitiesSource | None = None,
    budgets: CapacitiesSource | None = None,
    durations: DurationsSource | None = None,
    destinations: DestinationsSource | None = None,
) -> TypeGraph:
    """Make a type graph from a NetworkX graph.

    Args:
        graph: The NetworkX graph.
        types: The nodes that arrive. By default, those whose "bipartite" attribute is 0. With neither, every node is on
            both sides, and undirected edges are mirrored.
        weight: The edge attribute that holds the weight, or None.
        rate: The node attribute that holds a type's rate, or None.
        capacity: The node attribute that holds an offline vertex's capacity, or None.
        budget: The node attribute that holds an offline vertex's budget, if it has one.
        duration: For a fleet, the node attribute that holds a type's mean duration.
        destination: For a fleet, the node attribute that holds a type's destination.
        combine: How to merge parallel edges: the "max", "mean" or "sum" of their weights, or their "count".
        rates: Rates by label or in order, instead of an attribute.
        capacities: Capacities by label or in order, instead of an attribute.
        budgets: Budgets by label or in order, instead of an attribute.
        durations: Durations by label or in order, instead of an attribute.
        destinations: Destinations by label or in order, instead of an attribute.

    Returns:
        The type graph, labelled with the nodes as text.
    """
    attributes = dict(zip(("weight", *KEYWORDS), (weight, rate, capacity, duration, destination, budget), strict=True))
    types = marked_types(graph) if types is None else types
    listing = list_network(graph, Reading("The NetworkX graph"), types, attributes)
    by_vertex = dict(zip(KEYWORDS.values(), (rates, capacities, durations, destinations, budgets), strict=True))
    return build_graph(listing, ReadingOptions(combine=combine), graph.name or "graph", **by_vertex)
