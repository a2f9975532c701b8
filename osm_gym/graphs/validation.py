"""Checks of the arrays that make a graph. Compiled code checks no bounds, so every input passes through here first."""

from collections import Counter
from typing import Any

import numpy as np
from scipy import sparse

from osm_gym.graphs.labels import Labels
from osm_gym.support.arrays import Floats, Indices, Ints
from osm_gym.support.errors import InputError
from osm_gym.support.limits import LARGEST_VALUE, SMALLEST_VALUE, check_size


class ConflictingEdgeError(InputError):
    """An edge is listed with two different weights. Readers turn the two `positions` into line numbers."""

    def __init__(self, message: str, positions: tuple[int, int] = (0, 0)) -> None:
        super().__init__(message)
        self.positions = positions


def real_array(what: str, values: Any) -> Floats:
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        return np.array(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{what} must be real numbers in a regular array ({error}).") from error


def indices(kind: str, values: object, count: int) -> Indices:
    array = real_array(f"The {kind} indices", values)
    if array.ndim != 1:
        raise InputError(f"The {kind} indices must be a flat sequence, not of shape {array.shape}.")
    wrong = ~((array >= 0) & (array < count) & (array == np.floor(array)))
    if wrong.any():
        raise InputError(f"There is no {kind} {array[wrong][0]:g}. Use whole numbers from 0 to {count - 1}.")
    return array.astype(np.uint32)


def one_each(what: str, owners: str, values: object, count: int) -> Floats:
    """Return `count` floats, given one number for all (None means 1) or one number each."""
    array = real_array(f"The {what}", 1.0 if values is None else values)
    if array.shape not in ((), (count,)):
        raise InputError(f"The {what} have shape {array.shape}. Give one for each of the {count} {owners}.")
    return array if array.ndim else np.full(count, array)


def weights(values: object, count: int) -> Floats:
    array = one_each("weights", "edges", values, count)
    wrong = np.flatnonzero(~((array >= SMALLEST_VALUE) & (array <= LARGEST_VALUE)))
    if len(wrong):
        raise InputError(
            f"The weight of edge {wrong[0]} is {array[wrong[0]]}. Every weight must be positive and finite "
            f"(from {SMALLEST_VALUE:g} to {LARGEST_VALUE:g})."
        )
    return array


def labels(side: str, values: Labels | None, count: int) -> Labels:
    if values is None:
        return range(count)
    texts: Labels = values if isinstance(values, range) else tuple(map(str, values))
    if len(texts) != count:
        raise InputError(f"There are {len(texts)} {side} labels for {count} vertices. Give one label to each.")
    if not isinstance(texts, range) and len(set(texts)) != count:
        raise InputError(f"The {side} label {Counter(texts).most_common(1)[0][0]!r} is used twice. Make them distinct.")
    return texts


def period_rates(values: Any, labels: Labels, *, copy: bool = True) -> Floats:
    """Check the rates, and return them as an array of types × periods. Only an array of floats needs no `copy`."""
    array = real_array("The rates", 1.0 if values is None else values) if copy else values
    if array.ndim == 0:
        array = np.full(len(labels), array)
    if array.ndim > 2 or len(array) != len(labels) or array.size == 0:
        raise InputError(
            f"The rates have shape {array.shape}. Give one rate for each of the {len(labels)} types, "
            "or a row for each with a column for each period."
        )
    array = np.ascontiguousarray(array.reshape(len(labels), -1))
    array += 0.0  # Turns -0.0 into 0.0.
    check_size("The rates", periods=array.shape[1])
    wrong = np.argwhere(~((array == 0) | ((array >= SMALLEST_VALUE) & (array <= LARGEST_VALUE))))
    if len(wrong):
        raise InputError(
            f"The rate of type {labels[wrong[0, 0]]} is {array[tuple(wrong[0])]}. Every rate must be 0, or positive "
            f"and finite (from {SMALLEST_VALUE:g} to {LARGEST_VALUE:g})."
        )
    if not array.any():
        raise InputError("Every rate is 0, so nothing would ever arrive. Give at least one positive rate.")
    return array


def capacities(values: object, labels: Labels) -> Ints:
    array = one_each("capacities", "offline vertices", values, len(labels))
    wrong = np.flatnonzero(~(np.isfinite(array) & (array >= 0) & (array == np.floor(array))))
    if len(wrong):
        raise InputError(
            f"The capacity of offline vertex {labels[wrong[0]]} is {array[wrong[0]]:g}. "
            "Every capacity must be a whole number, 0 or more."
        )
    check_size("The capacities", capacity=float(array.sum()))
    if not array.any():
        raise InputError("Every capacity is 0, so nothing could ever be matched. Give at least one positive capacity.")
    return array.astype(np.int64)


def distinct_edges(rows: np.ndarray, columns: np.ndarray, weights: Floats, names: tuple[Labels, Labels]) -> Ints:
    """Return the position of each edge's first listing, ordered by type and then offline vertex.

    Raise `ConflictingEdgeError` if an edge is listed with two different weights.
    """
    keys = rows.astype(np.int64) * len(names[1]) + columns
    order = np.argsort(keys, kind="stable")
    keys.sort(kind="stable")
    repeats = np.flatnonzero(keys[1:] == keys[:-1])
    conflicts = repeats[weights[order[repeats]] != weights[order[repeats + 1]]]
    if len(conflicts):
        first, second = (int(position) for position in order[conflicts[0] : conflicts[0] + 2])
        raise ConflictingEdgeError(
            f"the edge from {names[0][rows[first]]!r} to {names[1][columns[first]]!r} has two weights, "
            f"{weights[first]} and {weights[second]}. Keep one, or ignore the weights.",
            (first, second),
        )
    return np.delete(order, repeats + 1) if len(repeats) else order


def matrix_entries(what: str, matrix: Any) -> sparse.coo_array:
    """Check a dense or sparse matrix, and return its non-zero entries, ordered by row and then column."""
    if not sparse.issparse(matrix):
        matrix = real_array(what, matrix)
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise InputError(f"{what} has shape {matrix.shape}. Give a 2-D matrix of types × offline vertices.")
    check_size(
        what, vertices=max(matrix.shape), edges=matrix.nnz if sparse.issparse(matrix) else int(np.count_nonzero(matrix))
    )
    entries = sparse.coo_array(matrix, copy=True)
    entries.data = real_array(what, entries.data)
    entries.sum_duplicates()
    entries.eliminate_zeros()
    wrong = np.flatnonzero(~(np.isfinite(entries.data) & (entries.data > 0)))
    if len(wrong):
        raise InputError(
            f"{what} has {entries.data[wrong[0]]} at [{entries.row[wrong[0]]}, {entries.col[wrong[0]]}]. "
            "Entries must be finite and not negative."
        )
    return entries
