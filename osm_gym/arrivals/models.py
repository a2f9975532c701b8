"""The random arrival models."""

import math
from functools import cached_property
from typing import ClassVar

import numpy as np

from osm_gym.arrivals import sampling
from osm_gym.arrivals.durations import FIXED_DURATIONS, drawn_durations, with_durations, with_fresh_durations
from osm_gym.arrivals.episodes import Episodes, empty_episodes, joined, one_episode
from osm_gym.arrivals.protocol import FIXED_COUNT, NOISE, ORDERED, PERMUTATION, TRUE_RATES, ArrivalProcess
from osm_gym.arrivals.sampling import Sampler, draw_into, new_sampler, pace_of
from osm_gym.arrivals.true_rates import noisy
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.support.arrays import Floats, Ints
from osm_gym.support.errors import InputError
from osm_gym.support.limits import check_size
from osm_gym.support.streams import digest_of, new_stream


def check_follows_rates(name: str, misjudged: bool) -> None:
    """Refuse true rates or noise for a kind of arrivals that is not drawn from rates."""
    if misjudged:
        raise InputError(
            f"true_rates and noise change the rates, and arrivals of the kind '{name}' follow no rates. "
            "Leave them out, or use poisson arrivals."
        )


class RandomArrivals(ArrivalProcess):
    """A random arrival model, drawn at `true_rates` if they are given and otherwise at the graph's rates.

    `true_rates` is types × periods, and may have one more row for the types that the graph lacks.
    """

    code: ClassVar[int]
    model_traits: ClassVar[frozenset[str]] = frozenset()

    def __init__(self, graph: TypeGraph, true_rates: Floats | None = None, duration_law: str = FIXED_DURATIONS) -> None:
        self.graph = graph
        self.duration_law = duration_law
        self.rates = graph.period_rates if true_rates is None else true_rates
        self.traits = self.model_traits if true_rates is None else self.model_traits | {TRUE_RATES}
        self._expected = None if true_rates is None else type(self)(graph, None, duration_law)
        self.has_unknown_types = len(self.rates) > graph.n_types
        self.mean_length = sampling.mean_length(self.code, self.rates)
        self.check(self.misjudged)

    @cached_property
    def sampler(self) -> Sampler:  # type: ignore[override]
        """The tables for drawing. They are large on a city's fleet, and playing a log does not need them."""
        return new_sampler(self.code, self.rates, self.graph)

    @property
    def expected(self) -> "RandomArrivals":  # type: ignore[override]
        """This model at the graph's own rates.

        It does not store `self`, since that cycle would keep a finished problem's arrays until the next collection.
        """
        return self._expected or self

    def check(self, misjudged: bool) -> None:
        """Refuse rates that the model cannot follow."""

    @property
    def pace(self) -> Floats:
        """The share of the arrivals that comes before each period or turn, and then 1."""
        return pace_of(self.rates.sum(axis=0))

    @property
    def fingerprint(self) -> str | None:
        return digest_of(self.sampler[:-1]) if self.misjudged else None

    def draw(self, key: int, first: int, count: int) -> Episodes:
        return self.draw_with(self.sampler, key, first, count)

    def draw_with(self, sampler: Sampler, key: int, first: int, count: int) -> Episodes:
        """Draw episodes as `draw` does, but at the rates of another sampler."""
        mean = count * (sampler.length if sampling.has_fixed_length(self.code) else sampler.total_rate)
        episodes = empty_episodes(count, int(mean + 5 * math.sqrt(mean)) + 1)
        while not draw_into(sampler, key, first, new_stream(), episodes):
            episodes = empty_episodes(count, 2 * len(episodes.types))
        return self.timed(episodes.part(0, count), key, first)

    def timed(
        self, episodes: Episodes, key: int, first: int, times: np.ndarray | None = None, durations: Floats | None = None
    ) -> Episodes:
        """On a fleet, add durations to the episodes: those given, or else drawn ones. Otherwise change nothing.

        `times` may give the episodes' times more precisely than their own 32 bits.
        """
        if not self.graph.is_fleet:
            return episodes
        if durations is None:
            durations = drawn_durations(self.graph, self.duration_law, episodes, key, first)
        return with_durations(episodes, episodes.times if times is None else times, durations)

    def draw_counts(self, random: np.random.RandomState) -> Ints | None:
        """Draw each type's number of arrivals in one episode, or return None if the model has no fast way to."""
        return None

    def continued(self, past: Episodes, key: int) -> Episodes:
        types, times = self.expected._rest_of(self.expected.draw(key, 0, 1), past)
        episode = one_episode(np.concatenate([past.types, types]), np.concatenate([past.times, times]))
        return (
            with_fresh_durations(self.graph, self.duration_law, episode, past, key) if self.graph.is_fleet else episode
        )

    def _rest_of(self, fresh: Episodes, past: Episodes) -> tuple[np.ndarray, np.ndarray]:
        """Take the types and times that follow `past` from a fresh episode, since they are independent of the past."""
        later = fresh.times > past.times[-1]
        return fresh.types[later], fresh.times[later]


class Poisson(RandomArrivals):
    """The paper's model: each type arrives as an independent Poisson process."""

    name = "poisson"
    code = sampling.POISSON

    def draw_counts(self, random: np.random.RandomState) -> Ints:
        return random.poisson(self.rates.sum(axis=1))


class Fixed(RandomArrivals):
    """The known i.i.d. model: a fixed number of evenly paced arrivals, with types drawn in proportion to the rates."""

    name = "fixed"
    code = sampling.FIXED
    model_traits = frozenset({FIXED_COUNT})

    def check(self, misjudged: bool) -> None:
        if misjudged and self.rates.shape[1] > 1:
            raise InputError(
                "Fixed arrivals are evenly paced, so with periods their times would reveal the true rates. "
                "Use poisson arrivals."
            )

    def draw_counts(self, random: np.random.RandomState) -> Ints:
        lengths = np.diff(np.ceil(self.sampler.pace * self.sampler.length)).astype(np.int64)
        periods = zip(lengths, self.rates.T, strict=True)
        return np.sum([random.multinomial(length, rates / rates.sum()) for length, rates in periods if length], axis=0)

    def _rest_of(self, fresh: Episodes, past: Episodes) -> tuple[np.ndarray, np.ndarray]:
        return fresh.types[len(past.types) :], fresh.times[len(past.types) :]


class Permutation(RandomArrivals):
    """The random-order model: each type arrives once, in a uniformly random order."""

    name = "permutation"
    code = sampling.PERMUTATION
    model_traits = frozenset({PERMUTATION})

    def check(self, misjudged: bool) -> None:
        check_follows_rates(self.name, misjudged)

    def _rest_of(self, fresh: Episodes, past: Episodes) -> tuple[np.ndarray, np.ndarray]:
        types = fresh.types[~np.isin(fresh.types, past.types)]
        return types, fresh.times[len(fresh.times) - len(types) :]


class OrderedArrivals(RandomArrivals):
    """A model in which each type has one turn, in the order of the types, and its rate is the chance that it comes."""

    name = "ordered"
    code = sampling.ORDERED
    model_traits = frozenset({ORDERED})

    def check(self, misjudged: bool) -> None:
        chances = self.rates.sum(axis=1)
        if chances.max() > 1 + 1e-12:
            what = "true rate" if self.misjudged else "rate"
            label = (*self.graph.type_labels, "(not in the graph)")[int(chances.argmax())]
            raise InputError(
                f"Under ordered arrivals a {what} is the chance that a type comes in its turn, and type "
                f"{label} has {chances.max():.6g}. Give {what}s of at most 1."
            )

    @property
    def pace(self) -> Floats:
        return pace_of(self.rates.sum(axis=1))


MODELS = {model.name: model for model in (Poisson, Fixed, Permutation, OrderedArrivals)}


class Noisy(ArrivalProcess):
    """A model whose rates are multiplied by fresh random factors in each episode."""

    def __init__(self, model: RandomArrivals, noise: float) -> None:
        model.check(misjudged=True)
        self._model = model
        self._noise = noise
        self.name = model.name
        self.graph = model.graph
        self.traits = model.traits | {NOISE}
        self.expected = model.expected
        self.mean_length = model.mean_length
        self.has_unknown_types = model.has_unknown_types

    @property
    def fingerprint(self) -> str | None:
        return self._model.fingerprint

    def _episode(self, key: int, index: int) -> Episodes:
        rates = noisy(self._model.rates, self._noise, key, index)
        check_size(f"An episode with noise {self._noise:g}", arrivals=float(rates.sum()))
        return self._model.draw_with(new_sampler(self._model.code, rates, self.graph), key, index, 1)

    def draw(self, key: int, first: int, count: int) -> Episodes:
        return joined([self._episode(key, index) for index in range(first, first + count)])
