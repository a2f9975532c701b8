"""Arrivals as users give them, and as kernels read them."""

from typing import Any, NamedTuple

import numpy as np

from osm_gym.support.arrays import Indices, Ints, Singles
from osm_gym.support.streams import stream_key


class Arrivals(NamedTuple):
    """One episode: the type of each arrival, and its time in [0, 1]."""

    types: Any
    times: Any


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


def joined(parts: list[Arrivals]) -> Episodes:
    start = np.cumsum([0, *(len(part.types) for part in parts)])
    types = np.concatenate([np.zeros(0, np.uint32), *(part.types for part in parts)])
    return Episodes(start, types, np.concatenate([np.zeros(0, np.float32), *(part.times for part in parts)]))
