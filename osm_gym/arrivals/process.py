"""The arrival models: Poisson, a fixed count, a permutation, and replay."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from osm_gym.graphs import validation
from osm_gym.graphs.limits import check_size
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.support.arrays import Floats, Indices, Ints, Singles
from osm_gym.support.compiled import inline, kernel
from osm_gym.support.errors import InputError, check_choice
from osm_gym.support.streams import Stream, new_stream, shuffle, start_stream, stream_key, uniform

MODELS = ("poisson", "fixed", "permutation")
_POISSON, _FIXED, _PERMUTATION = range(3)


class Arrivals(NamedTuple):
    """One episode: the type of each arrival, and its time in [0, 1]."""

    types: Any
    times: Any


# A model's name, or arrivals to replay.
ArrivalSource = str | Arrivals | Mapping[str, Any] | Sequence[int] | np.ndarray


class Episodes(NamedTuple):
    """Several episodes end to end: episode k is the arrivals start[k] to start[k + 1] - 1."""

    start: Ints
    types: Indices
    times: Singles  # As in an observation, so that a policy decides the same from either.

    def episode(self, index: int) -> Arrivals:
        steps = slice(self.start[index], self.start[index + 1])
        return Arrivals(self.types[steps], self.times[steps])


def episode_key(seed: int) -> int:
    """The stream of `compare`. Environments and the Monte Carlo reference each have their own."""
    return stream_key("evaluation", seed)


def empty_episodes(count: int, room: int) -> Episodes:
    return Episodes(np.zeros(count + 1, np.int64), np.zeros(room, np.uint32), np.zeros(room, np.float32))


class Law(NamedTuple):
    model: int
    total_rate: float
    length: int  # Of an episode, where that is not random.
    keep: Floats  # Walker's alias table: slot i gives type i with this chance, and otherwise alias[i].
    alias: Indices


@kernel
def _fill_alias_table(keep: Floats, alias: Indices, light: Ints, heavy: Ints) -> None:
    next_heavy = 0
    for slot in light:
        # A heavy type that has given enough away turns light, and is topped up by the next one.
        while next_heavy < len(heavy) and slot != heavy[next_heavy]:
            donor = heavy[next_heavy]
            alias[slot] = donor
            keep[donor] -= 1 - keep[slot]
            if keep[donor] >= 1:
                break
            slot = donor
            next_heavy += 1


@inline
def _draw_type(law: Law, rng: Stream) -> int:
    position = uniform(rng) * len(law.keep)
    slot = int(position)
    return slot if position - slot < law.keep[slot] else int(law.alias[slot])


@kernel
def draw_into(law: Law, key: int, first: int, rng: Stream, episodes: Episodes) -> bool:
    """Fill `episodes` with the episodes of `key` from `first` on. False if they do not fit."""
    types, times = episodes.types, episodes.times
    step = 0
    for index in range(len(episodes.start) - 1):
        start_stream(rng, key, first + index)
        if law.model == _POISSON:
            time = -math.log(1 - uniform(rng)) / law.total_rate
            while time < 1:
                if step == len(types):
                    return False
                types[step], times[step] = _draw_type(law, rng), time
                step += 1
                time -= math.log(1 - uniform(rng)) / law.total_rate
        else:
            for position in range(law.length):
                types[step] = _draw_type(law, rng) if law.model == _FIXED else position
                times[step] = position / law.length
                step += 1
            if law.model == _PERMUTATION:
                shuffle(rng, types[step - law.length : step])
        episodes.start[index + 1] = step
    return True


class ArrivalProcess:
    """Draws episodes on a graph. `model` is one of `MODELS`, or given arrivals to replay in every episode."""

    def __init__(self, graph: TypeGraph, model: Any) -> None:
        self._graph = graph
        self.name = check_choice("arrival model", model, MODELS) if isinstance(model, str) else "replay"
        total_rate = float(graph.rates.sum())
        keep = graph.rates * (graph.n_types / total_rate)
        alias = np.arange(graph.n_types, dtype=np.uint32)
        _fill_alias_table(keep, alias, np.flatnonzero(keep < 1), np.flatnonzero(keep >= 1))
        count = graph.n_types if self.name == "permutation" else max(1, round(total_rate))
        self.law = Law(MODELS.index(self.name) if self.name in MODELS else _FIXED, total_rate, count, keep, alias)
        self.given = self.checked(model) if self.name == "replay" else None
        self.mean_length = len(self.given.types) if self.given else total_rate if self.name == "poisson" else count

    def draw(self, key: int, first: int, count: int) -> Episodes:
        """Episodes `first` to `first + count - 1` of the stream `key`."""
        if self.given:
            start = np.arange(count + 1) * len(self.given.types)
            return Episodes(start, np.tile(self.given.types, count), np.tile(self.given.times, count))
        room = int(count * self.mean_length + 5 * math.sqrt(count * self.mean_length)) + 1
        while True:
            episodes = empty_episodes(count, room)
            if draw_into(self.law, key, first, new_stream(), episodes):
                end = episodes.start[-1]
                return Episodes(episodes.start, episodes.types[:end], episodes.times[:end])
            room *= 2

    def checked(self, given: Any) -> Arrivals:
        """Arrivals to replay, from `Arrivals`, a mapping with its two fields, or a sequence of types."""
        if isinstance(given, Mapping) and "types" in given:
            given = Arrivals(given["types"], given.get("times"))
        types, times = given if isinstance(given, Arrivals) else (given, None)
        types = validation.real_array("The types to replay", types)
        if types.ndim != 1:
            raise InputError("Give the arrivals to replay as a flat list of types, or osm_gym.Arrivals(types, times).")
        check_size("The arrivals to replay", arrivals=len(types))
        types = validation.indices("type", types, self._graph.n_types).astype(np.uint32)
        if times is None:
            # The pace comes from the graph. Spacing by their own number would tell how many are left.
            return Arrivals(types, np.minimum(np.arange(len(types)) / self.law.length, 1).astype(np.float32))
        times = validation.real_array("The arrival times", times)
        if times.shape != types.shape:
            raise InputError(f"There are {len(types)} arrivals but times of shape {times.shape}. Give each one time.")
        if not (((times >= 0) & (times <= 1)).all() and (np.diff(times) >= 0).all()):
            raise InputError("Arrival times must lie in [0, 1] and never decrease. Sort and scale them.")
        return Arrivals(types, times.astype(np.float32))
