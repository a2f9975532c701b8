"""A log of real arrivals, cut into episodes."""

from __future__ import annotations

import bisect
import datetime
import hashlib
import numbers
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from osm_gym.arrivals.episodes import Episodes
from osm_gym.arrivals.logs import cautions, fitting, time_away
from osm_gym.arrivals.logs.labels import match_of, plain_label
from osm_gym.arrivals.logs.options import DAY_SECONDS, iso_day
from osm_gym.graphs.loading import GraphSource, load_graph
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.support.arrays import Floats, Indices, Ints, read_only
from osm_gym.support.errors import InputError, check_whole, unknown_name
from osm_gym.support.text import counted
from osm_gym.tables.table import TABLE_STRIDE


class Sources(NamedTuple):
    """Where each arrival of a log came from."""

    files: tuple[str, ...]
    lines: Ints  # The file's position × TABLE_STRIDE + the line, as in a `JoinedTable`.
    times: np.ndarray | None  # The times as they were read: datetimes, spans since midnight or plain numbers.

    def only(self, rows: slice | Ints) -> Sources:
        return Sources(self.files, self.lines[rows], None if self.times is None else self.times[rows])


class LogRow(NamedTuple):
    """One arrival as it stood in its file."""

    episode: str
    file: str
    row: int  # As in error messages: the line of a text file, the row of a sheet or the position in a data frame.
    time: datetime.datetime | datetime.timedelta | float | None  # None if the log has no times.
    label: str  # The type's label. For a trip it is the origin.
    destination: str | None


@dataclass(frozen=True, eq=False, repr=False)
class ArrivalLog:
    """Real arrivals, as `osm_gym.read_log` gives them. `len(log)` counts the episodes, which are usually days.

    Give it as `arrivals=` to `compare`, which plays each episode once, or to an environment, which draws one at
    each reset.
    """

    labels: tuple[str, ...]  # The labels of the types in the whole log. The parts of a split share them.
    start: Ints  # Episode k is the rows start[k] to start[k + 1] - 1, in order of time.
    types: Indices  # Positions in `labels`.
    times: Floats  # In [0, 1).
    episode_names: tuple[str, ...] = ()
    """The name of each episode: its first day, its value in the episode column, or else "0", "1" and so on."""
    dated: bool = False  # Whether those names are days, in order, written as 2014-09-01.
    name: str = "log"
    notes: tuple[str, ...] = ()  # How a file was understood, for `describe`.
    read_with: Mapping[str, Any] | None = None  # The arguments of `read_log` that give the whole log, if any do.
    whole: ArrivalLog | None = None  # The log that this one was split from.
    first: int = 0  # The episode of `whole` at which this log begins.
    durations: Floats | None = None  # Each row's duration, as a share of the episode.
    pairs: tuple[tuple[str, str], ...] = ()  # In a log of trips, the origin and the destination of each label.
    episode_seconds: float | None = None  # None if the times are plain numbers.
    sources: Sources | None = None
    guesses: tuple[str, ...] = ()  # The warnings that reading gave.
    by_day: ArrivalLog | None = None  # If an episode has several days: the same arrivals, with an episode per day.
    literal: bool = False  # Whether a fit counts even overlong trips, and 007 differs from 7, as in the first releases.

    def __post_init__(self) -> None:
        object.__setattr__(self, "episode_names", self.episode_names or tuple(map(str, range(len(self)))))

    def __len__(self) -> int:
        return len(self.start) - 1

    @property
    def n_arrivals(self) -> int:
        return len(self.types)

    @property
    def episode_days(self) -> int:
        """The `episode_days` that the log was read with."""
        return round((self.episode_seconds or 0) / DAY_SECONDS) if self.by_day else 1

    def split(self, at: str | datetime.date | np.datetime64 | int) -> tuple[ArrivalLog, ArrivalLog]:
        """Split the log in two, such as the days to fit rates on and the days to test on.

        Args:
            at: A day such as "2014-09-01", the name of an episode, or how many episodes go into the first part.
                If episodes have several days, those of the second part are counted afresh from that day.

        Returns:
            The log of the episodes before `at`, and the log of the rest.
        """
        if isinstance(at, numbers.Integral):
            count = int(at)
        elif self.by_day:
            past, later = self.by_day.split(at)
            return in_long_episodes(past, self.episode_days), in_long_episodes(later, self.episode_days)
        elif self.dated:
            count = bisect.bisect_left(self.episode_names, iso_day(at, "the first day after the split"))
        elif plain_label(at) in self.episode_names:
            count = self.episode_names.index(plain_label(at))
        else:
            raise unknown_name("episode", at, self.episode_names[:20])
        if not 0 < count < len(self):
            raise InputError(
                f"Splitting {self.name} at {at} leaves one part empty, since it has {self._extent}. "
                "Split it after its first episode and no later than its last."
            )
        return self.part(0, count), self.part(count, len(self))

    def part(self, first: int, stop: int) -> ArrivalLog:
        """Return the log of episodes `first` to `stop - 1`, which remembers the log that it came from."""
        first = check_whole("The first episode", first, 0, len(self) - 1)
        stop = check_whole("The end of the episodes", stop, first + 1, len(self))
        if self.by_day:
            return part_by_day(self, *np.searchsorted(self._episode_of_each_day, [first, stop]).tolist())
        return replace(self.only(np.arange(first, stop)), whole=self.whole or self, first=self.first + first)

    def only(self, episodes: Ints) -> ArrivalLog:
        """Return the log with only these episodes. Any that are dropped between them must be empty."""
        if self.by_day:
            days = np.flatnonzero(np.isin(self._episode_of_each_day, episodes))
            return in_long_episodes(self.by_day.only(days), self.episode_days)
        rows = slice(self.start[episodes[0]], self.start[episodes[-1] + 1])
        return replace(
            self,
            start=np.append(self.start[episodes], rows.stop) - rows.start,
            types=self.types[rows],
            times=self.times[rows],
            durations=None if self.durations is None else self.durations[rows],
            sources=None if self.sources is None else self.sources.only(rows),
            episode_names=tuple(self.episode_names[index] for index in episodes),
        )

    def rows(self) -> Iterator[LogRow]:
        """Yield each arrival as it stood in its file, in the order in which they are played."""
        sources = self.sources or Sources((self.name,), np.arange(self.n_arrivals), self.times)
        ends = self.pairs or [(label, None) for label in self.labels]
        for name, first, stop in zip(self.episode_names, self.start, self.start[1:], strict=False):
            files, lines, times = sources.only(slice(first, stop))
            moments = [None] * len(lines) if times is None else times.tolist()
            for line, moment, type_ in zip(lines.tolist(), moments, self.types[first:stop].tolist(), strict=True):
                yield LogRow(name, files[line // TABLE_STRIDE], line % TABLE_STRIDE, moment, *ends[type_])

    def cautions(self, graph: TypeGraph | None = None) -> list[str]:
        """Return warnings about what may distort rates and ratios.

        They cover guesses made in reading, stray dates, empty days, labels that `graph` lacks, and trips that run past
        the end of their episode.
        """
        return cautions.about_reading(self, graph) + cautions.about_time_away(self, graph)

    def day_cautions(self) -> list[str]:
        """Return only the warnings about stray dates and empty days."""
        return cautions.about_days(self)

    def rates(self, graph: GraphSource, periods: int | None = None) -> Floats:
        """Estimate the rates of a graph's types from this log, for `graph.replace(rates=...)`.

        Args:
            graph: A graph, or anything that `load_graph` takes. Its types are matched to the log's by label.
            periods: The number of equal periods to divide an episode into, if the rates are to vary with time. If
                episodes have several days, they divide each day, and all days get the same rates. Give `replace` the
                log's `episode_days` too.

        Returns:
            Each type's mean arrivals per episode. With `periods`, each type has a row with its mean in each period.
        """
        return fitting.mean_rates(self, load_graph(graph), periods)

    def fleet(self, zones: GraphSource, periods: int | None = None) -> TypeGraph:
        """Build a fleet with this log's rates and mean durations.

        In a log with destinations each pair of origin and offline vertex becomes a type, "a -> b", with the origin's
        edges. Trips to anywhere else are the type "a -> elsewhere", whose units never come back. Without destinations
        the types stay as they are. A type that was never seen has rate 0 and the overall mean duration.
        The few trips that are far longer than the rest count in the rates, but not in the mean durations.

        Args:
            zones: A graph whose types are the origins, or anything that `load_graph` takes.
            periods: The number of equal periods that the rates have, as for `rates`. By default it is that of `zones`.

        Returns:
            The fleet's graph. If the log has no durations, it keeps those of `zones`.
        """
        return fitting.fitted_fleet(self, load_graph(zones), periods)

    def was_fitted(self, graph: TypeGraph) -> bool:
        """Return whether the graph's rates were fitted on any of these episodes, and so have seen their future.

        This is inferred from the numbers, which survive saving and copying: fitted rates equal the means over a stretch
        of episodes that `split` could have given.
        """
        return fitting.was_fitted(self, graph)

    def positions_in(self, graph: TypeGraph) -> Indices:
        """Return the graph's type for each label, or `graph.n_types` for one that the graph lacks."""
        return match_of(self, graph).positions

    @property
    def _episode_of_each_day(self) -> Ints:
        assert self.by_day is not None
        return np.searchsorted(self.episode_names, self.by_day.episode_names, side="right") - 1

    def strangers(self, graph: TypeGraph) -> int:
        """Count the arrivals of types that the graph lacks."""
        return int((self.positions_in(graph) == graph.n_types)[self.types].sum())

    def episodes_on(self, graph: TypeGraph) -> Episodes:
        """Return the arrivals with the graph's types, after checking that the log can be played on it."""
        cautions.check_playable(self, graph)
        return Episodes(self.start, self.positions_in(graph)[self.types], self.times.astype(np.float32))

    @property
    def weeks(self) -> Ints | None:
        """The week of each episode, counted from 0 with weeks that start on Monday. None unless they are days."""
        if not self.dated or self.by_day:
            return None
        weeks = (np.array(self.episode_names, "datetime64[D]").astype(np.int64) + 3) // 7  # Day 0 was a Thursday.
        return np.unique(weeks, return_inverse=True)[1]

    @cached_property
    def fingerprint(self) -> str:
        """A digest of each episode's labels and times. Names, and the rest of a split log, do not count."""
        used, types = np.unique(self.types, return_inverse=True)
        digest = hashlib.sha256(ascii([self.labels[label] for label in used]).encode())
        for array in (self.start.astype("<i8"), types.astype("<u4"), self.times.astype("<f8")):
            digest.update(array.data)
        if self.durations is not None:
            digest.update(self.durations.astype("<f8").data)
        return digest.hexdigest()[:32]

    @property
    def origin(self) -> dict[str, Any] | None:
        """The JSON from which `log_from_origin` reads this log again, or None if it came from a data frame."""
        if self.by_day:
            return self.by_day.origin
        if self.read_with is None:
            return None
        part = {"part": [self.first, self.first + len(self)]} if self.whole else {}
        return {**self.read_with, **part}

    def describe(self, graph: TypeGraph | None = None) -> str:
        """Summarise what was read, how it was understood and what was left out.

        Args:
            graph: If given, the arrivals of types that this graph lacks are counted too.

        Returns:
            One line of text.
        """
        used = np.unique(self.types)
        facts = [f"{counted(self.n_arrivals, 'arrival')} of {counted(len(used), 'type')}", self._extent]
        if empty := int((np.diff(self.start) == 0).sum()):
            facts.append(f"{empty:,} with no arrivals")
        if graph is not None and (n_unknown := self.strangers(graph)):
            lacking = [self.labels[label] for label in used[self.positions_in(graph)[used] == graph.n_types]]
            types = "a type" if n_unknown == 1 else "types"
            examples = cautions.examples(lacking)
            facts.append(f"{counted(n_unknown, 'arrival')} of {types} that the graph lacks ({examples})")
        return f"{self.name}: " + ", ".join([*facts, *self.notes, *time_away.overlong_notes(self)])

    @property
    def _extent(self) -> str:
        if self.by_day:
            return f"{self.by_day._extent} in {counted(len(self), 'episode')} of up to {self.episode_days:,} days"
        unit = "day" if self.dated else "episode"
        first = self.episode_names[0]
        last = self.episode_names[-1]
        return f"1 {unit} ({first})" if len(self) == 1 else f"{len(self):,} {unit}s ({first} to {last})"

    def __repr__(self) -> str:
        return f"<ArrivalLog {self.describe()}>"

    def __deepcopy__(self, memo: dict[int, object]) -> ArrivalLog:
        return self


def in_long_episodes(days: ArrivalLog, episode_days: int) -> ArrivalLog:
    """Join a log's calendar days into episodes of this many, from its first day on. The last may have fewer."""
    if episode_days == 1:
        return days
    dates = np.array(days.episode_names, "datetime64[D]").astype(np.int64)
    episodes, positions = np.divmod(dates - dates[0], episode_days)
    firsts = np.unique(episodes, return_index=True)[1]
    times = (np.repeat(positions, np.diff(days.start)) + days.times) / episode_days
    return replace(
        days,
        start=read_only(np.append(days.start[firsts], days.n_arrivals)),
        times=read_only(np.minimum(times, np.nextafter(1, 0))),
        durations=None if days.durations is None else read_only(days.durations / episode_days),
        episode_names=tuple(days.episode_names[first] for first in firsts),
        episode_seconds=episode_days * DAY_SECONDS,
        by_day=days,
        whole=None,
        first=0,
    )


def part_by_day(log: ArrivalLog, first: int, stop: int) -> ArrivalLog:
    """Return a part of a log, as `ArrivalLog.part` does, but count in days where an episode has several."""
    return in_long_episodes((log.by_day or log).part(first, stop), log.episode_days)
