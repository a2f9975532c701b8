"""A user's own arrivals: a function that draws episodes, or a list of them."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeGuard

import numpy as np

from osm_gym.arrivals.episodes import Arrivals, Episodes, joined
from osm_gym.arrivals.models import RandomArrivals
from osm_gym.arrivals.protocol import CUSTOM, ArrivalProcess
from osm_gym.arrivals.replay import GivenArrivals, Recorded, checked_arrivals
from osm_gym.support.errors import InputError
from osm_gym.support.streams import digest_of, stream_key

ArrivalFunction = Callable[[np.random.Generator], GivenArrivals]
_TRIAL_EPISODES = 8


def is_list_of_episodes(source: Any) -> TypeGuard[Sequence[Arrivals]]:
    is_list = isinstance(source, list | tuple) and not isinstance(source, Arrivals | Episodes)
    return is_list and any(isinstance(item, Arrivals | Mapping) for item in source[:1])


def _digest(episodes: Episodes) -> str:
    return digest_of((episodes.start, *episodes.columns))


class DrawnByFunction(ArrivalProcess):
    name = "function"
    traits = frozenset({CUSTOM})
    resumable = False  # Two functions may agree on the trial episodes, and on no others.

    def __init__(self, expected: RandomArrivals, function: ArrivalFunction) -> None:
        self.graph = expected.graph
        self.expected = expected
        self._function = function
        trial = self.draw(stream_key("trial"), 0, _TRIAL_EPISODES)
        self.mean_length = len(trial.types) / _TRIAL_EPISODES
        self._fingerprint = _digest(trial)
        if _digest(self.draw(stream_key("trial"), 0, _TRIAL_EPISODES)) != self._fingerprint:
            raise InputError(
                "The arrivals function gave two episodes for one seed, so policies would not meet the same arrivals. "
                "Draw only from the generator that it is given, and keep nothing between calls."
            )

    @property
    def fingerprint(self) -> str:
        return self._fingerprint

    def _episode(self, key: int, index: int) -> Episodes:
        given = self._function(np.random.default_rng([key, index]))
        try:
            return checked_arrivals(self.expected, given, key, index)
        except InputError as error:
            raise InputError(f"The arrivals function must return osm_gym.Arrivals(types, times). {error}") from error

    def draw(self, key: int, first: int, count: int) -> Episodes:
        return joined([self._episode(key, index) for index in range(first, first + count)])


class Listed(Recorded):
    name = "list"
    traits = frozenset({CUSTOM})

    def __init__(self, expected: RandomArrivals, episodes: Sequence[Arrivals]) -> None:
        self.graph = expected.graph
        self.expected = expected
        self.count = len(episodes)
        checked = [checked_arrivals(expected, given) for given in episodes]
        self._given = copy.deepcopy(episodes) if self.graph.is_fleet else checked  # Their durations may be random.
        self.mean_length = sum(len(episode.types) for episode in checked) / self.count
        self._fingerprint = _digest(joined(checked))

    @property
    def fingerprint(self) -> str:
        return self._fingerprint

    def _days(self, first: int, count: int, key: int, index: int) -> Episodes:
        return joined(
            [checked_arrivals(self.expected, self._given[first + at], key, index + at) for at in range(count)]
        )
