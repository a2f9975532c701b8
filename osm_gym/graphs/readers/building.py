"""Stage four: from listed edges to the graph. Every format's edges are mirrored, combined and checked here."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from osm_gym.graphs.options import Combine, ReadingOptions
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.graphs.validation import ConflictingEdgeError, distinct_edges
from osm_gym.support.arrays import Floats, Ints
from osm_gym.support.errors import InputError
from osm_gym.tables.table import Table, dropped_note


@dataclass
class Listing:
    """Edges as a source lists them, with repeats and weights of 0."""

    where: str
    types: Ints
    offline: Ints
    weights: Floats
    type_labels: Sequence[Any]
    offline_labels: Sequence[Any]
    symmetric: bool = False  # The source says that each pair stands for both directions.
    rates: Any = None
    capacities: Any = None
    durations: Any = None
    destinations: Any = None
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    table: Table | None = None  # With `lines`, where each edge stands.
    lines: Ints | None = None


def _combine(keys: Ints, weights: Floats, how: Combine) -> tuple[Ints, Floats]:
    """The first listing of each edge, in the order listed, and the edge's weight."""
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    counts = np.diff(starts, append=len(keys)).astype(np.float64)
    totals = counts if how == "count" else (np.maximum if how == "max" else np.add).reduceat(weights[order], starts)
    listed = np.argsort(order[starts])
    return order[starts][listed], (totals / counts if how == "mean" else totals)[listed]


def _conflict(listing: Listing, rows: Ints, error: ConflictingEdgeError) -> InputError:
    fix = "To merge them, use --combine max, mean, sum or count (combine= in Python)."
    if listing.table is None or listing.lines is None:
        return InputError(f"{listing.where}: {error} {fix}")
    first, second = listing.lines[rows[list(error.positions)]]
    return listing.table.error(second, f"with {listing.table.unit} {first}, {error} {fix}")


def build_graph(listing: Listing, options: ReadingOptions, name: str) -> TypeGraph:
    types, offline, weights = listing.types, listing.offline, listing.weights
    labels = listing.type_labels, listing.offline_labels
    if not (weights != 0).any():
        raise InputError(f"{listing.where} has no edges. Give it at least one edge of positive weight.")
    mirror = listing.symmetric if options.mirror is None else options.mirror
    notes = ["mirrored" if mirror else "not mirrored", *listing.notes]
    if options.ignore_weights:
        weights = (weights != 0).astype(np.float64)
    rows = np.arange(len(types))
    if mirror:
        if labels[0] != labels[1]:
            raise InputError(
                f"{listing.where} has two different sides, so it cannot be mirrored. Read it without mirroring."
            )
        once = np.column_stack([np.ones(len(types), bool), types != offline]).ravel()  # A loop is its own mirror image.
        types, offline = (
            np.column_stack([types, offline]).ravel()[once],
            np.column_stack([offline, types]).ravel()[once],
        )
        rows = np.repeat(rows, 2)[once]
        weights = weights[rows]
    if options.combine:
        kept, weights = _combine(types * len(labels[1]) + offline, weights, options.combine)
        types, offline, rows = types[kept], offline[kept], rows[kept]
        notes.append(f"{len(listing.types):,} entries combined by {options.combine}")
    durations = listing.durations
    if durations is None and listing.destinations is not None and options.durations is not None:
        durations = 0  # Until the caller puts those of the option in.
    # As in a matrix, weight 0 is no edge. It still conflicts with another weight for the same pair.
    present = weights != 0
    try:
        if not present.all():
            distinct_edges(types, offline, weights, labels)
            if listing.table and listing.lines is not None:
                notes.append(dropped_note(listing.table.unit, np.unique(listing.lines[rows[~present]]), "weight 0"))
            types, offline, weights = types[present], offline[present], weights[present]
        graph = TypeGraph(
            types,
            offline,
            weights,
            shape=(len(labels[0]), len(labels[1])),
            rates=listing.rates,
            capacities=listing.capacities,
            durations=durations,
            destinations=listing.destinations,
            type_labels=labels[0],
            offline_labels=labels[1],
            name=name,
            notes=notes,
            cautions=listing.cautions,
        )
    except ConflictingEdgeError as error:
        raise _conflict(listing, rows, error) from error
    if repeats := len(types) - graph.n_edges:
        graph = graph.noting(
            f"{repeats:,} repeated edge{'s' * (repeats > 1)} dropped (--combine count or sum adds them up)"
        )
    return graph
