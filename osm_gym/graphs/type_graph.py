"""The immutable, sparse type graph."""

from __future__ import annotations

import copy
import hashlib
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from osm_gym.graphs import alignment, validation
from osm_gym.graphs.alignment import CapacitiesSource, RatesSource
from osm_gym.graphs.budgets import checked_budgets, largest_gains, matches_to_spend
from osm_gym.graphs.labels import Labels
from osm_gym.graphs.readers.amounts import BUDGETS, CAPACITIES
from osm_gym.graphs.returns import HOME as HOME
from osm_gym.graphs.returns import NEVER as NEVER
from osm_gym.graphs.returns import Destinations, DestinationsSource, DurationsSource, Returns, checked_returns
from osm_gym.support.arrays import Floats, Indices, Ints, read_only, row_starts, signed
from osm_gym.support.compiled import inline
from osm_gym.support.errors import InputError, check_whole
from osm_gym.support.limits import MAX_DAYS, check_size
from osm_gym.support.text import counted
from osm_gym.tables.opening import Frame


class GraphArrays(NamedTuple):
    """A type graph as flat arrays for compiled code. Edges are numbered by type, then by offline vertex.

    Attributes:
        start: The first edge of each type. Type i has the edges `start[i]` to `start[i + 1] - 1`.
        offline: The offline vertex of each edge.
        weight: The weight of each edge.
        rate: The expected arrivals of each type per episode.
        column_start: The first entry of each offline vertex in `column_type` and `column_weight`.
        column_type: The type of each edge, with the edges grouped by offline vertex.
        column_weight: The weight of each edge, in that same order.
    """

    start: Indices
    offline: Indices
    weight: Floats
    rate: Floats
    column_start: Indices
    column_type: Indices
    column_weight: Floats

    def __deepcopy__(self, memo: dict[int, object]) -> GraphArrays:
        return self


@inline
def find_edge(start: Indices, neighbours: Indices, vertex: int, neighbour: int) -> int:
    """Return the index in `neighbours` at which the sorted row of `vertex` holds `neighbour`, or -1."""
    low, high = signed(start[vertex]), signed(start[vertex + 1])
    while low < high:
        middle = (low + high) >> 1
        if neighbours[middle] == neighbour:
            return int(middle)
        low, high = (middle + 1, high) if neighbours[middle] < neighbour else (low, middle)
    return -1


class TypeGraph:
    """A bipartite graph of arrival types and offline vertices, with a rate per type and a weight per edge.

    Rates, weights and capacities default to 1. `rates`, `capacities`, `budgets`, `durations` and `destinations` each
    take one value for all, an array, or values by label: a mapping, or a pandas Series or data frame. The order in
    which a type's edges are listed matters only to `ties="listed"` and to Top Half's ties.

    Args:
        types: The type of each edge, counted from 0.
        offline: The offline vertex of each edge, counted from 0.
        weights: The weight of each edge, or one for all.
        shape: The numbers of types and of offline vertices.
        rates: Each type's expected arrivals per episode, or a row of them for equal periods of the episode. A rate for
            a label that is not among the types adds a type with no edges, after the others.
        capacities: How many edges each offline vertex can hold.
        budgets: How much each offline vertex can spend, in place of capacities. The weights are then bids.
        durations: Each type's mean duration, as a share of the episode. With durations the graph is a fleet, whose
            units come back after use.
        destinations: Where a unit comes back after serving each type. It is an offline vertex, by label (text) or
            position (a number); None for the vertex that it came from; or a label that the graph lacks, for never.
        type_labels: A distinct label per type. By default, its position.
        offline_labels: A distinct label per offline vertex. By default, its position.
        name: The graph's name in reports and messages.
        notes: Remarks on how the graph was read, which `describe` shows.
        cautions: The warnings that were given while the graph was read.
        episode_days: How many days the episode lasts, where rates or durations are for several. `ArrivalLog.fleet` sets
            it, and a `Dispatcher` follows it.
    """

    name: str
    n_types: int
    n_offline: int
    n_edges: int
    arrays: GraphArrays
    listed_edges: Indices  # Edge numbers by type, then in the order in which they were given.
    notes: tuple[str, ...]  # How a file was interpreted, for `describe`.
    cautions: tuple[str, ...]  # The warnings about guesses that were given while it was read.
    episode_days: int = 1
    origin: Mapping[str, Any] | None = None  # The arguments of `load_graph` that give this graph, if any do.
    _labels: tuple[Labels, Labels]
    _period_rates: Floats
    _capacities: Ints
    _returns: Returns | None = None
    _budgets: Floats | None = None

    def __init__(
        self,
        types: ArrayLike,
        offline: ArrayLike,
        weights: ArrayLike | None = None,
        *,
        shape: tuple[int, int],
        rates: RatesSource | None = None,
        capacities: CapacitiesSource | None = None,
        budgets: CapacitiesSource | None = None,
        durations: DurationsSource | None = None,
        destinations: DestinationsSource | None = None,
        type_labels: Labels | None = None,
        offline_labels: Labels | None = None,
        name: str = "graph",
        notes: Sequence[str] = (),
        cautions: Sequence[str] = (),
        episode_days: int = 1,
    ) -> None:
        if np.shape(shape) != (2,):
            raise InputError(f"shape must be (types, offline vertices), not {shape!r}.")
        n_types = check_whole("The number of types", shape[0], 1)
        n_offline = check_whole("The number of offline vertices", shape[1], 1)
        check_size(name, vertices=max(n_types, n_offline), edges=np.size(types))
        rows = validation.indices("type", types, n_types)
        columns = validation.indices("offline vertex", offline, n_offline)
        if len(rows) != len(columns):
            raise InputError(
                f"There are {len(rows)} types for {len(columns)} offline vertices. Give one of each per edge."
            )
        if len(rows) == 0:
            raise InputError(f"{name} has no edges. Give it at least one edge of positive weight.")
        labels = (
            validation.labels("type", type_labels, n_types),
            validation.labels("offline", offline_labels, n_offline),
        )
        rates, added = alignment.aligned_rates(rates, labels[0])
        returns = checked_returns(durations, destinations, *labels, added)
        typos = returns.warn_of_typos(labels[1]) if returns and not isinstance(destinations, Destinations) else []
        if added:
            labels = ((*map(str, labels[0]), *added), labels[1])
            n_types = n_types + len(added)
        period_rates = validation.period_rates(rates, labels[0])
        capacities = validation.capacities(alignment.aligned_amounts(CAPACITIES, capacities, labels[1]), labels[1])
        if budgets is not None:
            budgets = alignment.aligned_amounts(BUDGETS, budgets, labels[1])
            budgets = checked_budgets(budgets, labels[1], capacities, is_fleet=returns is not None)
        check_size(name, arrivals=float(period_rates.sum()))
        weights = validation.weights(weights, len(rows))

        given = validation.distinct_edges(rows, columns, weights, labels)
        rows = rows[given]
        columns = columns[given]
        weights = weights[given]
        listed = np.argsort(rows.astype(np.int64) * (given.max() + 1) + given, kind="stable").astype(np.uint32)
        del given  # A city's fleet has millions of edges.
        by_column = np.argsort(columns, kind="stable")
        self.__dict__.update(
            name=str(name),
            n_types=n_types,
            n_offline=n_offline,
            n_edges=len(rows),
            episode_days=check_whole("episode_days", episode_days, 1, MAX_DAYS),
            notes=tuple(notes),
            cautions=tuple(dict.fromkeys([*cautions, *typos])),
            listed_edges=listed,
            _labels=labels,
            _period_rates=period_rates,
            _capacities=capacities,
            _returns=returns,
            _budgets=budgets,
            arrays=GraphArrays(
                start=row_starts(rows, n_types),
                offline=columns,
                weight=weights,
                rate=period_rates.sum(axis=1),
                column_start=row_starts(columns, n_offline),
                column_type=rows[by_column],
                column_weight=weights[by_column],
            ),
        )

    @classmethod
    def from_matrix(
        cls,
        weights: ArrayLike | sparse.sparray | sparse.spmatrix | Frame,
        rates: RatesSource | None = None,
        *,
        capacities: CapacitiesSource | None = None,
        budgets: CapacitiesSource | None = None,
        durations: DurationsSource | None = None,
        destinations: DestinationsSource | None = None,
        type_labels: Labels | None = None,
        offline_labels: Labels | None = None,
        name: str = "graph",
        notes: Sequence[str] = (),
    ) -> TypeGraph:
        """Make a graph from a weight matrix.

        Args:
            weights: A dense or sparse matrix, types × offline vertices, in which 0 is no edge. In a pandas data frame,
                such as a pivot table, the index and the columns are the labels, and NaN is no edge.
            rates: The types' rates, as for `TypeGraph`.
            capacities: The offline vertices' capacities, as for `TypeGraph`.
            budgets: The offline vertices' budgets, as for `TypeGraph`.
            durations: For a fleet, the types' mean durations, as for `TypeGraph`.
            destinations: For a fleet, the types' destinations, as for `TypeGraph`.
            type_labels: A label per row.
            offline_labels: A label per column.
            name: The graph's name.
            notes: Remarks that `describe` shows.

        Returns:
            The graph, with an edge per positive entry.
        """
        weights, labels = alignment.labelled_matrix(weights, type_labels, offline_labels)
        entries = validation.matrix_entries("The weight matrix", weights)
        return cls(
            entries.row,
            entries.col,
            entries.data,
            shape=entries.shape,
            rates=rates,
            capacities=capacities,
            budgets=budgets,
            durations=durations,
            destinations=destinations,
            type_labels=labels[0],
            offline_labels=labels[1],
            name=name,
            notes=notes,
        )

    def replace(self, **changes: Any) -> TypeGraph:
        """Return a copy with the same edges and some other values.

        Args:
            **changes: `weights`, or any keyword of the constructor, such as `rates`. `weights` is a number, an array in
                the order of `.weights.data`, a pivot table, or a Series or mapping whose labels are pairs (type,
                offline vertex). With `durations=None` the copy is not a fleet.

        Returns:
            The changed copy.
        """
        listed = self.listed_edges
        weights = changes.pop("weights", self.arrays.weight)
        weights = alignment.aligned_weights(weights, self.edge_types, self.arrays.offline.astype(int), self._labels)
        weights = validation.weights(weights, self.n_edges)
        return self.with_edges(self.edge_types[listed], self.arrays.offline[listed], weights[listed], **changes)

    def with_edges(self, types: ArrayLike, offline: ArrayLike, weights: ArrayLike, **changes: Any) -> TypeGraph:
        """Return a copy with other edges between the same vertices."""
        kept: dict[str, Any] = {"rates": self._period_rates, "capacities": self._capacities, "shape": self.shape}
        kept |= {"name": self.name, "notes": self.notes, "cautions": self.cautions, "episode_days": self.episode_days}
        kept |= {"type_labels": self._labels[0], "offline_labels": self._labels[1], "budgets": self._budgets}
        if self._returns and changes.get("durations", self.durations) is not None:
            kept |= self._returns._asdict()
        return TypeGraph(types, offline, weights, **kept | changes)

    def noting(self, *notes: str, cautions: Sequence[str] = (), origin: Mapping[str, Any] | None = None) -> TypeGraph:
        """Return a copy that shares this graph's arrays, with more notes and cautions, and with `origin` replaced."""
        copied = copy.copy(self)
        copied.__dict__.update(notes=(*self.notes, *notes), cautions=(*self.cautions, *cautions), origin=origin)
        return copied

    def _fitted(self, rates: Floats, durations: Floats | None, **facts: Any) -> TypeGraph:
        """Return the fleet that `replace` would, for rates of types × periods, which it keeps, and any durations.

        It shares this fleet's edges, which on a city's fleet take long to check and sort again. `facts` are other
        attributes to set, which are not checked.
        """
        assert self._returns is not None
        rates = validation.period_rates(rates, self._labels[0], copy=False)
        check_size(self.name, arrivals=float(rates.sum()))
        returns = self._returns
        if durations is not None:
            returns = checked_returns(durations, returns.destinations, *self._labels, ()) or returns
        arrays = self.arrays._replace(rate=rates.sum(axis=1))
        fitted = copy.copy(self)
        vars(fitted).pop("fingerprint", None)
        vars(fitted).update(facts, _period_rates=rates, _returns=returns, arrays=arrays, origin=None)
        return fitted

    def with_types(self, labels: Sequence[str]) -> TypeGraph:
        """Return a copy with these types added last. They have no edges and a rate of 0."""
        rates = np.vstack([self._period_rates, np.zeros((len(labels), self.periods))])
        returns = self._returns.padded(len(labels))._asdict() if self._returns else {}
        shape = len(rates), self.n_offline
        return self.replace(shape=shape, rates=rates, type_labels=[*self.type_labels, *labels], **returns)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of types and of offline vertices."""
        return self.n_types, self.n_offline

    @property
    def rates(self) -> Floats:
        """The expected arrivals of each type per episode."""
        return read_only(self.arrays.rate)

    @property
    def period_rates(self) -> Floats:
        """The expected arrivals of each type in each of the episode's equal periods: types × periods."""
        return read_only(self._period_rates)

    @property
    def periods(self) -> int:
        return self._period_rates.shape[1]

    @property
    def capacities(self) -> Ints:
        """How many edges each offline vertex can hold."""
        return read_only(self._capacities)

    @property
    def budgets(self) -> Floats | None:
        """How much each offline vertex can spend. It is None where there are no budgets."""
        return None if self._budgets is None else read_only(self._budgets)

    @cached_property
    def _places(self) -> Ints:
        """Each vertex's capacity or, with budgets, the fewest matches that can spend its budget."""
        if self._budgets is None:
            return self.capacities
        return matches_to_spend(self._budgets, self._largest_gains)

    @cached_property
    def _largest_gains(self) -> Floats:
        """With budgets, the most that one match can spend at each vertex."""
        assert self._budgets is not None
        return largest_gains(self._budgets, self.arrays.offline, self.arrays.weight)

    @property
    def is_fleet(self) -> bool:
        """Whether the graph is a fleet, whose units come back after use."""
        return self._returns is not None

    @property
    def durations(self) -> Floats | None:
        """Each type's mean duration, as a share of the episode. It is None unless the graph is a fleet."""
        return read_only(self._returns.durations) if self._returns else None

    @cached_property
    def destinations(self) -> tuple[str | None, ...] | None:
        """The label of each type's destination, with None for a unit that returns to the vertex that it came from.

        The property itself is None unless the graph is a fleet.
        """
        return self._returns.destinations.labels(self.offline_labels) if self._returns else None

    @property
    def destination_vertices(self) -> Ints:
        """Each type's destination, as an offline vertex, `HOME` or `NEVER`."""
        return read_only(self._returns.destinations.vertices if self._returns else np.full(self.n_types, NEVER))

    @cached_property
    def unit_capacities(self) -> bool:
        return bool((self._capacities == 1).all())

    @property
    def weights(self) -> sparse.csr_array:
        """A sparse copy of the weights, types × offline vertices."""
        return self.edge_matrix(self.arrays.weight)

    @cached_property
    def weighted(self) -> bool:
        """Whether any edge has a weight other than 1."""
        return bool((self.arrays.weight != 1).any())

    @cached_property
    def vertex_weighted(self) -> bool:
        """Whether each offline vertex has one weight on all its edges, so that free disposal changes nothing."""
        firsts = np.repeat(self.arrays.column_start[:-1], np.diff(self.arrays.column_start))
        return bool((self.arrays.column_weight == self.arrays.column_weight[firsts]).all())

    @cached_property
    def type_labels(self) -> tuple[str, ...]:
        return tuple(map(str, self._labels[0]))

    @cached_property
    def offline_labels(self) -> tuple[str, ...]:
        return tuple(map(str, self._labels[1]))

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the edges, weights, rates, capacities, budgets, durations, destinations and `episode_days`.

        The name, the labels and the order in which edges were listed do not affect it.
        """
        # Stored results hold these digests, so they must never change. One period and unit capacities are not hashed.
        digest = hashlib.sha256(repr((*self.shape, self.periods) if self.periods > 1 else self.shape).encode())
        arrays: list[np.ndarray] = [self.arrays.start, self.arrays.offline, self.arrays.weight, self._period_rates]
        if self._returns:
            arrays += [self._capacities, self._returns.durations, self.destination_vertices]
        elif not self.unit_capacities:
            arrays.append(self._capacities)
        if self._budgets is not None:
            digest.update(b"budgets")
            arrays.append(self._budgets)
        if self.episode_days > 1:
            digest.update(f"{self.episode_days} days".encode())
        for array in arrays:
            digest.update(array.astype(array.dtype.newbyteorder("<"), copy=False).data)
        return digest.hexdigest()[:32]

    @property
    def degrees(self) -> Ints:
        """The number of neighbours of each type."""
        return np.diff(self.arrays.start).astype(np.int64)

    @property
    def edge_types(self) -> Ints:
        return np.repeat(np.arange(self.n_types), self.degrees)

    @property
    def column_edges(self) -> Ints:
        """The edge numbers, grouped by offline vertex in the order of `arrays.column_type`."""
        return np.argsort(self.arrays.offline, kind="stable")

    def edge_matrix(self, values: np.ndarray) -> sparse.csr_array:
        """Arrange one value per edge as a sparse matrix, types × offline vertices."""
        structure = self.arrays.offline.astype(np.int32), self.arrays.start.astype(np.int32)
        return sparse.csr_array((values.copy(), *structure), shape=self.shape)

    def describe(self) -> str:
        """Describe the graph in one line.

        Returns:
            The graph's name and size and, if it came from a file, how that file was interpreted.
        """
        facts = [
            counted(self.n_types, "type"),
            counted(self.n_offline, "offline vertex", "offline vertices"),
            counted(self.n_edges, "edge"),
            "weighted" if self.weighted else "unweighted",
        ]
        if not self.unit_capacities:
            facts.append(f"total capacity {self._capacities.sum():,}")
        if self._budgets is not None:
            facts.append(f"total budget {self._budgets.sum():,.10g}")
        if self.episode_days > 1:
            facts.append(f"episodes of {self.episode_days:,} days")
        if self.periods > 1:
            facts.append(f"rates for {self.periods:,} periods")
        clauses = [", ".join([*facts, *self.notes[:1]]), *self.notes[1:]]
        if self._returns:
            clauses.insert(1, self._returns.describe(self.rates))
        return f"{self.name}: " + "; ".join(clauses)

    def __repr__(self) -> str:
        return f"<TypeGraph {self.describe()}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TypeGraph) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A TypeGraph is immutable. Use graph.replace({name}=...) for a changed copy.")

    def __deepcopy__(self, memo: dict[int, object]) -> TypeGraph:
        return self


def largest_by_type(graph: TypeGraph, values: Floats) -> Floats:
    """Return, for each type, the largest of 0 and the values on its edges."""
    largest = np.zeros(graph.n_types)
    np.maximum.at(largest, graph.edge_types, values)
    return largest


def best_weights(graph: TypeGraph) -> Floats:
    """Return each type's largest weight, or 0 if it has no edge."""
    return largest_by_type(graph, graph.arrays.weight)
