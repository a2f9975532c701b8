"""Matching the labels of a log with the types of a graph, which may spell them in other ways."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import count, repeat
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from osm_gym.graphs.trips import ARROW, outside_label, pair_label
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.support.arrays import Indices, read_only

if TYPE_CHECKING:
    from osm_gym.arrivals.logs.log import ArrivalLog

_WHOLE = re.compile(r"\+?(-?[0-9]+)(?:[.,]0+)?")
_DECIMAL = re.compile(r"([0-9]+)(?:\.([0-9]+))?")


def plain_label(label: object) -> str:
    """Normalise a label. Tables spell one id as 7, 7.0 and "7", and all of them become "7"."""
    text = str(label).strip()
    whole = _WHOLE.fullmatch(text)
    return whole[1] if whole else text


def _without_zeros(label: str) -> str:
    """Remove the zeros that a spreadsheet would drop from a numeric label, as in 007 and 5379.10."""
    number = _DECIMAL.fullmatch(label)
    return f"{number[1].lstrip('0')}.{(number[2] or '').rstrip('0')}" if number else label


class _Places:
    """The plain labels of one side of a graph."""

    def __init__(self, labels: Iterable[str]) -> None:
        self.positions = dict(zip(map(plain_label, labels), count()))
        counts = Counter(map(_without_zeros, self.positions))
        self._by_number = {key: label for label in self.positions if counts[key := _without_zeros(label)] == 1}

    def spelling(self, label: str) -> str:
        """Return the one label that differs from this only in its zeros, or else the label itself."""
        return label if label in self.positions else self._by_number.get(_without_zeros(label), label)


class TypeFinder:
    """A graph's types by label. With `literal`, numeric labels that differ in their zeros do not match."""

    def __init__(self, graph: TypeGraph, *, literal: bool = False) -> None:
        self._graph = graph
        self._literal = literal
        self._outside = outside_label(graph)

    def prepared(self) -> TypeFinder:
        """Build the tables now, and not when a label first needs them, so that every search takes constant time."""
        _ = self._plain_types, self._origins, self._destinations
        return self

    @cached_property
    def _types(self) -> dict[str, int]:
        return dict(zip(self._graph.type_labels, count()))

    @cached_property
    def _plain_types(self) -> dict[str, int]:
        """The types by their plain labels. A city's many pairs are made of few places, which are mostly plain."""
        labels = self._graph.type_labels
        places = {place for label in labels for place in label.split(ARROW)}
        plain = {place: plain_label(place) for place in places}
        if all(place == spelling for place, spelling in plain.items()):
            return self._types
        return dict(zip((ARROW.join(map(plain.__getitem__, x.split(ARROW))) for x in labels), count())) | self._types

    @cached_property
    def _origins(self) -> _Places:
        return _Places({label.partition(ARROW)[0] for label in self._graph.type_labels})

    @cached_property
    def _destinations(self) -> _Places:
        return _Places(self._graph.offline_labels)

    def respelled(self, ends: Sequence[str]) -> list[str]:
        """Return a plain label, or a trip's plain origin and destination, as the graph spells them."""
        if self._literal or len(ends) > 2:
            return list(ends)
        return [side.spelling(end) for side, end in zip((self._origins, self._destinations), ends, strict=False)]

    def vertex(self, label: str) -> int | None:
        """Return the offline vertex that has a plain label, or None."""
        return self._destinations.positions.get(label if self._literal else self._destinations.spelling(label))

    def find(self, label: str, *, is_trip: bool) -> int:
        """Return the type of a label, or `n_types` if the graph lacks it.

        A trip takes the first of these types that the graph has: "origin -> destination"; "origin -> elsewhere", if
        the destination is not an offline vertex; the origin alone.
        """
        if label in self._types:
            return self._types[label]
        written = [plain_label(end) for end in label.split(ARROW)]
        ends = self.respelled(written)
        candidates = [ARROW.join(written), ARROW.join(ends)]
        if is_trip:
            if self.vertex(ends[-1]) is None:
                candidates.append(pair_label(ends[0], self._outside))
            candidates.append(ends[0])
        types = self._plain_types
        return next((types[candidate] for candidate in candidates if candidate in types), self._graph.n_types)

    def match(self, labels: Sequence[str], pairs: Sequence[tuple[str, str]]) -> Match:
        """Find the types of a log's labels. In a log of trips, `pairs` has each label's origin and destination."""
        positions = np.fromiter(map(self._types.get, labels, repeat(-1)), np.int64, len(labels))
        respellings: dict[str, str] = {}
        for index in np.flatnonzero(positions < 0).tolist():
            positions[index] = self.find(labels[index], is_trip=bool(pairs))
            written = pairs[index] if pairs else [plain_label(labels[index])]
            respellings |= {old: new for old, new in zip(written, self.respelled(written), strict=True) if old != new}
        graph = self._graph
        return Match((graph.type_labels, graph.offline_labels), read_only(positions.astype(np.uint32)), respellings)


class Match(NamedTuple):
    """How a log's labels match the types of a graph."""

    graph_labels: tuple[tuple[str, ...], tuple[str, ...]]  # Those of the types and of the offline vertices.
    positions: Indices  # The type of each label, or `n_types` for one that the graph lacks.
    respellings: dict[str, str]  # The graph's spelling of each place whose zeros differ in the log.


def match_of(log: ArrivalLog, graph: TypeGraph) -> Match:
    """Match a log's labels with a graph's. The parts of a log share the last match, which is slow to find in a city."""
    whole = (log.by_day or log).whole
    shared = vars(whole if whole and whole.labels is log.labels else log)
    match = shared.get("_last_match")
    if match is None or match.graph_labels != (graph.type_labels, graph.offline_labels):
        match = shared["_last_match"] = TypeFinder(graph, literal=log.literal).match(log.labels, log.pairs)
    return match
