"""Checks of the arrays that make a graph. Kernels test no bounds, so everything passes here first."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from osm_gym.graphs.limits import LARGEST_VALUE, SMALLEST_VALUE, check_size
from osm_gym.support.arrays import Floats, Ints
from osm_gym.support.errors import InputError


class ConflictingEdgeError(InputError):
    """One edge with two weights. Readers turn the two positions into line numbers."""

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


def indices(kind: str, values: Any, count: int) -> Ints:
    array = real_array(f"The {kind} indices", values)
    if array.ndim != 1:
        raise InputError(f"The {kind} indices must be a flat sequence, not of shape {array.shape}.")
    wrong = ~((array >= 0) & (array < count) & (array == np.floor(array)))
    if wrong.any():
        raise InputError(f"There is no {kind} {array[wrong][0]:g}. Use whole numbers from 0 to {count - 1}.")
    return array.astype(np.int64)


def positive_values(kind: str, owner: str, values: Any, count: int) -> Floats:
    array = real_array(f"The {kind}s", 1.0 if values is None else values)
    if array.ndim == 0:
        array = np.full(count, array)
    if array.shape != (count,):
        raise InputError(f"The {kind}s have shape {array.shape}. Give one {kind} for each of the {count} {owner}s.")
    wrong = np.flatnonzero(~((array >= SMALLEST_VALUE) & (array <= LARGEST_VALUE)))
    if len(wrong):
        raise InputError(
            f"The {kind} of {owner} {wrong[0]} is {array[wrong[0]]}. Every {kind} must be positive and finite "
            f"(from {SMALLEST_VALUE:g} to {LARGEST_VALUE:g})."
        )
    return array


def labels(side: str, values: Sequence[Any] | None, count: int) -> Sequence[Any]:
    if values is None:
        return range(count)
    texts: Sequence[Any] = values if isinstance(values, range) else tuple(map(str, values))
    if len(texts) != count:
        raise InputError(f"There are {len(texts)} {side} labels for {count} vertices. Give one label to each.")
    if not isinstance(texts, range) and len(set(texts)) != count:
        raise InputError(f"The {side} label {Counter(texts).most_common(1)[0][0]!r} is used twice. Make them distinct.")
    return texts


def rates_by_label(rates: Mapping[Any, Any], type_labels: Sequence[Any]) -> list[Any]:
    remaining = {str(label): rate for label, rate in rates.items()}
    try:
        ordered = [remaining.pop(str(label)) for label in type_labels]
    except KeyError as error:
        raise InputError(f"Type {error} has no rate. Give a rate for every type.") from error
    if remaining:
        raise InputError(f"There is a rate for {next(iter(remaining))!r}, which is not a type. Remove it.")
    return ordered


def distinct_edges(rows: Ints, columns: Ints, weights: Floats, names: tuple[Sequence[Any], Sequence[Any]]) -> Ints:
    """The position of each edge's first listing, ordered by type and then offline vertex."""
    keys = rows * len(names[1]) + columns
    order = np.argsort(keys, kind="stable")
    repeats = np.diff(keys[order]) == 0
    conflicts = np.flatnonzero(repeats & (np.diff(weights[order]) != 0))
    if len(conflicts):
        first, second = (int(position) for position in order[conflicts[0] : conflicts[0] + 2])
        raise ConflictingEdgeError(
            f"the edge from {names[0][rows[first]]!r} to {names[1][columns[first]]!r} has two weights, "
            f"{weights[first]} and {weights[second]}. Keep one, or ignore the weights.",
            (first, second),
        )
    return order[np.concatenate([[True], ~repeats])]


def matrix_entries(what: str, matrix: Any) -> sparse.coo_array:
    """The non-zero entries of a dense or sparse matrix, by row and then column."""
    if not sparse.issparse(matrix):
        matrix = real_array(what, matrix)
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise InputError(f"{what} has shape {matrix.shape}. Give a 2-D matrix of types × offline vertices.")
    check_size(what, vertices=max(matrix.shape))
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
