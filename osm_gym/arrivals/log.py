"""A log of real arrivals, cut into episodes."""

from dataclasses import dataclass

import numpy as np

from osm_gym.arrivals.episodes import Episodes
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.support.arrays import Floats, Indices, Ints


@dataclass(frozen=True, eq=False)
class ArrivalLog:
    """Episode k is the rows start[k] to start[k + 1] - 1, in order of time."""

    labels: tuple[str, ...]  # Of the types in the whole log. The parts of a split share them.
    start: Ints
    types: Indices  # Positions in `labels`.
    times: Floats  # In [0, 1).

    def __len__(self) -> int:
        return len(self.start) - 1

    def positions_in(self, graph: TypeGraph) -> Indices:
        """The graph's type for each label, or `graph.n_types` for one that the graph lacks."""
        known = {label: index for index, label in enumerate(graph.type_labels)}
        return np.array([known.get(label, graph.n_types) for label in self.labels], np.uint32)

    def episodes_on(self, graph: TypeGraph) -> Episodes:
        return Episodes(self.start, self.positions_in(graph)[self.types], self.times.astype(np.float32))

    def __deepcopy__(self, memo: dict[int, object]) -> "ArrivalLog":
        return self
