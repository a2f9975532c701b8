"""Where a problem's episodes come from: a random model, given arrivals, or a log."""

import math

import numpy as np

from osm_gym.arrivals.episodes import Arrivals, Episodes, empty_episodes, joined
from osm_gym.arrivals.logs.log import ArrivalLog
from osm_gym.arrivals.replay import GivenArrivals, checked_arrivals
from osm_gym.arrivals.sampling import MODELS, Law, draw_into, fixed_length, new_law, pace_of
from osm_gym.arrivals.true_rates import noisy, true_period_rates, with_stranger
from osm_gym.graphs.type_graph import RatesSource, TypeGraph
from osm_gym.support.arrays import Floats
from osm_gym.support.errors import InputError, check_choice
from osm_gym.support.files import PathLike
from osm_gym.support.limits import check_size
from osm_gym.support.streams import new_stream

ArrivalSource = str | ArrivalLog | GivenArrivals


def _check_chances(graph: TypeGraph, rates: Floats, what: str) -> None:
    if rates.max() > 1 + 1e-12:
        raise InputError(
            f"Under ordered arrivals a {what} is the chance that a type comes in its turn, and type "
            f"{graph.type_labels[int(rates.argmax())]} has {rates.max():.6g}. Give {what}s of at most 1."
        )


def _draw_from(law: Law, key: int, first: int, count: int) -> Episodes:
    mean = count * (law.length if MODELS[law.model] in ("fixed", "permutation") else law.total_rate)
    room = int(mean + 5 * math.sqrt(mean)) + 1
    while True:
        episodes = empty_episodes(count, room)
        if draw_into(law, key, first, new_stream(), episodes):
            end = episodes.start[-1]
            return Episodes(episodes.start, episodes.types[:end], episodes.times[:end])
        room *= 2


class ArrivalProcess:
    """Draws episodes. `name` is one of `MODELS`, "replay" or "log", and `model` is what a policy should expect.

    `graph` is the one given, with one more type if some arrive that it lacks.
    """

    def __init__(
        self,
        graph: TypeGraph,
        source: ArrivalSource,
        true_rates: RatesSource | PathLike | None = None,
        noise: float = 0.0,
    ) -> None:
        self.log = source if isinstance(source, ArrivalLog) else None
        self.model = check_choice("arrival model", source, MODELS) if isinstance(source, str) else "poisson"
        self.name = source if isinstance(source, str) else "replay" if self.log is None else "log"
        self.noise, self.misjudged = noise, true_rates is not None or noise > 0
        self._rates = graph.period_rates if true_rates is None else true_period_rates(graph, true_rates)
        self._logged = None if self.log is None else self.log.episodes_on(graph)
        strangers = self.log is not None and bool((self.log.positions_in(graph) == graph.n_types).any())
        self.graph = with_stranger(graph) if strangers or len(self._rates) > graph.n_types else graph
        self._check_model()
        self._spacing = graph.n_types if self.name == "permutation" else fixed_length(float(graph.rates.sum()))
        self.law = new_law(self.model, self._rates, self._spacing)
        self.given = None if isinstance(source, str | ArrivalLog) else self.checked(source)

    def _check_model(self) -> None:
        if self.name == "ordered":
            _check_chances(self.graph, self.graph.rates, "rate")
            _check_chances(self.graph, self._rates.sum(axis=1), "true rate")
        if self.misjudged and self.name in ("permutation", "replay", "log"):
            raise InputError(
                f"true_rates and noise change the rates, and arrivals of the kind '{self.name}' follow no rates. "
                "Leave them out, or use poisson arrivals."
            )
        if self.misjudged and self.name == "fixed" and self._rates.shape[1] > 1:
            raise InputError(
                "Fixed arrivals are evenly paced, so with periods their times would reveal the true rates. "
                "Use poisson arrivals."
            )

    @property
    def pace(self) -> Floats:
        """The share of the arrivals that a policy expects before each period or turn, and then 1."""
        return pace_of(self.graph.rates if self.name == "ordered" else self.graph.period_rates.sum(axis=0))

    @property
    def follows_law(self) -> bool:
        """Whether every episode is drawn from `law`."""
        return self.name in MODELS and not self.noise

    @property
    def mean_length(self) -> float:
        if self._logged:
            return len(self._logged.types) / (len(self._logged.start) - 1)
        if self.given:
            return len(self.given.types)
        return self.law.length if self.name in ("fixed", "permutation") else self.law.total_rate

    def draw(self, key: int, first: int, count: int) -> Episodes:
        """Episodes `first` to `first + count - 1` of the stream `key`. Those of a log are its own, in order."""
        if self.follows_law:
            return _draw_from(self.law, key, first, count)
        return joined([self._episode(key, index) for index in range(first, first + count)])

    def sample(self, key: int, index: int) -> Arrivals:
        """One episode for an environment, which takes a log's at random."""
        if self.log is not None:
            index = int(np.random.default_rng([key, index]).integers(len(self.log)))
        return self.draw(key, index, 1).episode(0)

    def continued(self, past: Arrivals, key: int) -> Arrivals:
        """These arrivals, of which there is at least one, and then a fresh draw of the rest of their episode."""
        types, times = _draw_from(self.law, key, 0, 1).episode(0)
        if self.model == "permutation":
            types = types[~np.isin(types, past.types)]
            times = times[len(times) - len(types) :]
        else:
            # What comes later is independent of what has come, so a whole new episode can supply it.
            later = np.arange(len(types)) >= len(past.types) if self.model == "fixed" else times > past.times[-1]
            types, times = types[later], times[later]
        return Arrivals(np.concatenate([past.types, types]), np.concatenate([past.times, times]))

    def _episode(self, key: int, index: int) -> Arrivals:
        if self.given:
            return self.given
        if self._logged:
            if index >= (count := len(self._logged.start) - 1):
                raise InputError(f"The log has {count} episodes. Ask for one from 0 to {count - 1}, not {index}.")
            return self._logged.episode(index)
        rates = noisy(self._rates, self.noise, key, index)
        check_size(f"An episode with noise {self.noise:g}", arrivals=float(rates.sum()))
        return _draw_from(new_law(self.model, rates, self._spacing), key, index, 1).episode(0)

    def checked(self, given: GivenArrivals) -> Arrivals:
        return checked_arrivals(self.graph, given, self._spacing)
