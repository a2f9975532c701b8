"""Recorded arrivals: one episode that a user gives, or the episodes of a log."""

import copy
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from osm_gym.arrivals.episodes import Arrivals, Episodes, joined, one_episode
from osm_gym.arrivals.logs.log import ArrivalLog
from osm_gym.arrivals.models import RandomArrivals
from osm_gym.arrivals.protocol import RECORDED, ArrivalProcess
from osm_gym.arrivals.sampling import evenly_paced_times
from osm_gym.graphs import validation
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.support.arrays import Floats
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


def _one_each(what: str, values: Any, count: int) -> np.ndarray:
    array = validation.real_array(f"The arrivals' {what}s", values)
    if array.shape != (count,):
        raise InputError(f"There are {count} arrivals but {what}s of shape {array.shape}. Give each one {what}.")
    return array


def _checked_times(given: Any, count: int) -> np.ndarray:
    times = _one_each("time", given, count)
    if not (((times >= 0) & (times <= 1)).all() and (np.diff(times) >= 0).all()):
        raise InputError("Arrival times must lie in [0, 1] and never decrease. Sort and scale them.")
    return times.astype(np.float32) if getattr(given, "dtype", None) == np.float32 else times


def _checked_durations(graph: TypeGraph, given: Any, count: int) -> Floats:
    if not graph.is_fleet:
        raise InputError(f"The arrivals have durations, but nothing comes back on {graph.name}. Give it durations too.")
    durations = _one_each("duration", given, count)
    if not (np.isfinite(durations) & (durations >= 0)).all():
        raise InputError("Each arrival's duration must be a share of the episode: finite, and 0 or more.")
    return durations


def checked_arrivals(expected: RandomArrivals, given: GivenArrivals, key: int = 0, index: int = 0) -> Episodes:
    """From `Arrivals`, a mapping with its fields, or a sequence of types. Missing durations are drawn by the key."""
    if isinstance(given, Episodes):  # Only we make these.
        return given
    if isinstance(given, Mapping) and "types" in given:
        given = Arrivals(given["types"], given.get("times"), given.get("durations"))
    if not isinstance(given, Arrivals):
        given = Arrivals(given, None)
    graph = expected.graph
    types = validation.real_array("The types to replay", _positions(graph, given.types))
    if types.ndim != 1:
        raise InputError("Give the arrivals to replay as a flat list of types, or osm_gym.Arrivals(types, times).")
    count = len(types)
    check_size("The arrivals to replay", arrivals=count)
    positions = validation.indices("type", types, graph.n_types)
    # The pace comes from the graph. Spacing by their own number would tell how many are left.
    times = evenly_paced_times(expected.sampler, count) if given.times is None else _checked_times(given.times, count)
    durations = None if given.durations is None else _checked_durations(graph, given.durations, count)
    return expected.timed(one_episode(positions, times), key, index, times, durations)


class Replay(ArrivalProcess):
    """The same episode every time."""

    name = "replay"
    traits = frozenset({RECORDED})

    def __init__(self, expected: RandomArrivals, given: GivenArrivals) -> None:
        self.graph = expected.graph
        self.expected = expected
        self._episode = checked_arrivals(expected, given)
        self._given = copy.deepcopy(given) if self.graph.is_fleet else self._episode  # Its durations may be random.
        self.mean_length = len(self._episode.types)

    @property
    def fingerprint(self) -> str:
        return digest_of(self._episode.columns if self.graph.is_fleet else self._episode.columns[:2])

    def draw(self, key: int, first: int, count: int) -> Episodes:
        return joined([checked_arrivals(self.expected, self._given, key, first + index) for index in range(count)])


class Recorded(ArrivalProcess):
    """A comparison plays the episodes in order, and an environment takes them at random."""

    count: int

    @abstractmethod
    def _days(self, first: int, count: int, key: int, index: int) -> Episodes:
        """Durations that are missing are those of the episodes of `key` from `index` on."""

    def draw(self, key: int, first: int, count: int) -> Episodes:
        if first + count > self.count:
            raise InputError(
                f"The {self.name} has {self.count} episodes. "
                f"Ask for one from 0 to {self.count - 1}, not {max(first, self.count)}."
            )
        return self._days(first, count, key, first)

    def sample(self, key: int, index: int) -> Episodes:
        return self._days(int(np.random.default_rng([key, index]).integers(self.count)), 1, key, index)


class Logged(Recorded):
    name = "log"
    traits = frozenset({RECORDED})
    log: ArrivalLog

    def __init__(self, expected: RandomArrivals, log: ArrivalLog) -> None:
        self.graph = expected.graph
        self.log = log
        self.expected = expected
        self.count = len(log)
        self._episodes = log.episodes_on(self.graph)
        self.mean_length = log.n_arrivals / len(log)
        self.has_unknown_types = log.strangers(self.graph) > 0

    @property
    def fingerprint(self) -> str:
        return self.log.fingerprint

    def _days(self, first: int, count: int, key: int, index: int) -> Episodes:
        log = self.log
        rows = slice(log.start[first], log.start[first + count])
        durations = None if log.durations is None else log.durations[rows]
        return self.expected.timed(self._episodes.part(first, first + count), key, index, log.times[rows], durations)
