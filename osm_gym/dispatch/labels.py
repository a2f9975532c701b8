"""Finding the type of a live arrival from its label."""

from osm_gym.arrivals.logs.log import plain_label
from osm_gym.graphs.trips import ARROW, outside_label, pair_label
from osm_gym.graphs.type_graph import TypeGraph


class TypeFinder:
    """A graph's types by label. It follows the rule of `ArrivalLog.positions_in`, for one label in constant time."""

    def __init__(self, graph: TypeGraph) -> None:
        labels = graph.type_labels
        self._types = {label: index for index, label in enumerate(labels)}
        # A city's many pairs are made of few places, which are mostly spelled plainly already.
        plain = {end: plain_label(end) for end in {end for label in labels for end in label.split(ARROW)}}
        if any(end != spelling for end, spelling in plain.items()):
            plain_labels = (ARROW.join(plain[end] for end in label.split(ARROW)) for label in labels)
            self._types = {label: index for index, label in enumerate(plain_labels)} | self._types
        self._inside = set(map(plain_label, graph.offline_labels))
        self._outside = outside_label(graph)

    def find(self, label: object) -> int | None:
        """Return the type of a label, or of a pair of origin and destination. Return None if the graph lacks it."""
        text = pair_label(*label) if isinstance(label, tuple | list) and len(label) == 2 else str(label)
        if text in self._types:
            return self._types[text]
        ends = [plain_label(end) for end in text.split(ARROW)]
        candidates = [ARROW.join(ends)]
        if len(ends) == 2:
            origin, destination = ends
            if destination not in self._inside:
                candidates.append(pair_label(origin, self._outside))
            candidates.append(origin)
        return next((self._types[candidate] for candidate in candidates if candidate in self._types), None)
