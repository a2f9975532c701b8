"""Arrivals that a user gives, to be replayed."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from osm_gym.arrivals.episodes import Arrivals
from osm_gym.graphs import validation
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.support.errors import InputError, unknown_name
from osm_gym.support.limits import check_size

GivenArrivals = Arrivals | Mapping[str, Any] | Sequence[int | str] | np.ndarray


def _positions(graph: TypeGraph, types: Any) -> Any:
    """Text is a label, and a number is a position."""
    is_numeric = getattr(getattr(types, "dtype", None), "kind", "O") in "iufb"
    if is_numeric or isinstance(types, str | Mapping) or not hasattr(types, "__len__"):
        return types
    texts = [label for label in types if isinstance(label, str)]
    if not texts:
        return types
    if len(texts) != len(types):
        raise InputError("The arrivals to replay mix labels with other values. Give all as labels or all as positions.")
    known = {label: index for index, label in enumerate(graph.type_labels)}
    for label in texts:
        if label not in known:
            raise unknown_name("type", str(label), graph.type_labels[:20])
    return [known[label] for label in texts]


def checked_arrivals(graph: TypeGraph, given: GivenArrivals, spacing: int) -> Arrivals:
    """From `Arrivals`, a mapping with its two fields, or a sequence of types. `spacing` of them fill [0, 1]."""
    if isinstance(given, Mapping) and "types" in given:
        given = Arrivals(given["types"], given.get("times"))
    types, times = given if isinstance(given, Arrivals) else (given, None)
    types = validation.real_array("The types to replay", _positions(graph, types))
    if types.ndim != 1:
        raise InputError("Give the arrivals to replay as a flat list of types, or osm_gym.Arrivals(types, times).")
    check_size("The arrivals to replay", arrivals=len(types))
    types = validation.indices("type", types, graph.n_types).astype(np.uint32)
    if times is None:
        # The pace comes from the graph. Spacing by their own number would tell how many are left.
        return Arrivals(types, np.minimum(np.arange(len(types)) / spacing, 1).astype(np.float32))
    times = validation.real_array("The arrival times", times)
    if times.shape != types.shape:
        raise InputError(f"There are {len(types)} arrivals but times of shape {times.shape}. Give each one time.")
    if not (((times >= 0) & (times <= 1)).all() and (np.diff(times) >= 0).all()):
        raise InputError("Arrival times must lie in [0, 1] and never decrease. Sort and scale them.")
    return Arrivals(types, times.astype(np.float32))
