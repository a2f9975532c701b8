"""Recorded arrivals: one episode that a user gives, or the episodes of a log."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from osm_gym.arrivals.episodes import Arrivals, Episodes, joined, one_episode
from osm_gym.arrivals.logs.log import ArrivalLog
from osm_gym.arrivals.models import Poisson, RandomArrivals
from osm_gym.arrivals.protocol import RECORDED, ArrivalProcess
from osm_gym.arrivals.sampling import evenly_paced_times
from osm_gym.graphs import validation
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.support.errors import InputError, unknown_name
from osm_gym.support.limits import check_size
from osm_gym.support.streams import digest_of

GivenArrivals = Arrivals | Episodes | Mapping[str, Any] | Sequence[int | str] | np.ndarray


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


def checked_arrivals(expected: RandomArrivals, given: GivenArrivals) -> Episodes:
    """From `Arrivals`, a mapping with its fields, or a sequence of types."""
    if isinstance(given, Episodes):  # Only we make these.
        return given
    graph = expected.graph
    if isinstance(given, Mapping) and "types" in given:
        given = Arrivals(given["types"], given.get("times"))
    types, times = given if isinstance(given, Arrivals) else (given, None)
    types = validation.real_array("The types to replay", _positions(graph, types))
    if types.ndim != 1:
        raise InputError("Give the arrivals to replay as a flat list of types, or osm_gym.Arrivals(types, times).")
    check_size("The arrivals to replay", arrivals=len(types))
    types = validation.indices("type", types, graph.n_types)
    if times is None:
        # The pace comes from the graph. Spacing by their own number would tell how many are left.
        return one_episode(types, evenly_paced_times(expected.sampler, len(types)))
    times = validation.real_array("The arrival times", times)
    if times.shape != types.shape:
        raise InputError(f"There are {len(types)} arrivals but times of shape {times.shape}. Give each one time.")
    if not (((times >= 0) & (times <= 1)).all() and (np.diff(times) >= 0).all()):
        raise InputError("Arrival times must lie in [0, 1] and never decrease. Sort and scale them.")
    return one_episode(types, times)


class Replay(ArrivalProcess):
    """The same episode every time."""

    name = "replay"
    traits = frozenset({RECORDED})

    def __init__(self, graph: TypeGraph, given: GivenArrivals) -> None:
        self.graph = graph
        self.expected = Poisson(graph)
        self._episode = checked_arrivals(self.expected, given)
        self.mean_length = len(self._episode.types)

    @property
    def fingerprint(self) -> str:
        return digest_of(self._episode.columns)

    def draw(self, key: int, first: int, count: int) -> Episodes:
        return joined([self._episode] * count)


class Logged(ArrivalProcess):
    """A comparison plays a log's episodes in order, and an environment takes them at random."""

    name = "log"
    traits = frozenset({RECORDED})
    log: ArrivalLog

    def __init__(self, graph: TypeGraph, log: ArrivalLog) -> None:
        self.graph = graph
        self.log = log
        self.expected = Poisson(graph)
        self._episodes = log.episodes_on(graph)
        self.mean_length = log.n_arrivals / len(log)
        self.has_unknown_types = log.strangers(graph) > 0

    @property
    def fingerprint(self) -> str:
        return self.log.fingerprint

    def draw(self, key: int, first: int, count: int) -> Episodes:
        length = len(self.log)
        if first + count > length:
            raise InputError(
                f"The log has {length} episodes. Ask for one from 0 to {length - 1}, not {max(first, length)}."
            )
        return self._episodes.part(first, first + count)

    def sample(self, key: int, index: int) -> Episodes:
        return self._episodes.episode(int(np.random.default_rng([key, index]).integers(len(self.log))))
