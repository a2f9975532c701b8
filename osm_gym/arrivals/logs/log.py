"""A log of real arrivals, cut into episodes."""

from __future__ import annotations

import bisect
import datetime
import hashlib
import numbers
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from osm_gym.arrivals.episodes import Episodes
from osm_gym.arrivals.logs import cautions, time_away
from osm_gym.arrivals.logs.labels import Match, TypeFinder, plain_label
from osm_gym.arrivals.logs.options import MAX_DAYS, iso_day
from osm_gym.arrivals.logs.times import numbered
from osm_gym.graphs.loading import GraphSource, load_graph
from osm_gym.graphs.trips import ARROW, ELSEWHERE, mean_durations, pair_graph
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.support.arrays import Flags, Floats, Indices, Ints, read_only
from osm_gym.support.errors import InputError, check_whole, unknown_name, warn_of_guess
from osm_gym.support.limits import MAX_PERIOD_RATES, MAX_PERIODS
from osm_gym.support.text import counted
from osm_gym.tables.table import TABLE_STRIDE, encoding_hint

DAY_SECONDS = 86_400
_OVERLONG_NOTE = "left out of the mean durations"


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
        """List what may distort rates and ratios.

        That is guesses, stray dates, empty days, labels that `graph` lacks, and trips that episodes' ends cut off.
        """
        return self.reading_cautions(graph) + self.cut_off_cautions(graph)

    def reading_cautions(self, graph: TypeGraph | None) -> list[str]:
        found = []
        if graph is not None:
            found = self._label_cautions(graph) + cautions.about_respellings(self._match(graph).respellings)
        return [*self.guesses, *self.day_cautions(), *(f"{self.name}: {caution}" for caution in found)]

    def day_cautions(self) -> list[str]:
        days = self.by_day or self
        if not self.dated:
            return []
        found = cautions.about_days(days.episode_names, np.diff(days.start), may_skip=days is self)
        return [f"{self.name}: {caution}" for caution in found]

    def cut_off_cautions(self, graph: TypeGraph | None) -> list[str]:
        durations = self.durations
        counted_rows = ~self._overlong
        if graph is not None and graph.durations is not None:
            types = self.positions_in(graph)[self.types]
            durations = np.append(graph.durations, 0)[types] if durations is None else durations
            counted_rows &= time_away.comes_back(graph, types)
        elif graph is not None:
            return []
        if durations is None:
            return []
        cure = "Use longer episodes, if the log allows it."
        if self.dated and (self.by_day or self).episode_seconds == DAY_SECONDS:
            days = time_away.enough_days(durations[counted_rows] * self.episode_days, self.episode_days)
            cure = f"Make episodes longer, as with --episode-days {days} (episode_days={days} in Python)."
        found = time_away.about_cut_off(self.times[counted_rows], durations[counted_rows], cure)
        return [f"{self.name}: {caution}" for caution in found]

    def _label_cautions(self, graph: TypeGraph) -> list[str]:
        counts = np.bincount(self.types, minlength=len(self.labels))
        commonest = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
        lacking = commonest[self.positions_in(graph)[commonest] == graph.n_types]
        unknown = [self.labels[label] for label in lacking]
        known: Sequence[str] = graph.type_labels
        if self.pairs and unknown:
            known = list(dict.fromkeys(label.partition(ARROW)[0] for label in known))
            origins = [self.pairs[label][0] for label in lacking]
            inside = set(known)
            unknown = list(dict.fromkeys(pair if o in inside else o for o, pair in zip(origins, unknown, strict=True)))
        found = cautions.about_types(unknown, counts[lacking].sum(), self.n_arrivals, known)
        if self.pairs and self._has_pairs(graph):
            inside = {*map(plain_label, graph.offline_labels), *self._match(graph).respellings, ELSEWHERE}
            leaves = np.append(graph.destination_vertices, -1)[self.positions_in(graph)[commonest]] < 0
            ends = dict.fromkeys(self.pairs[label][1] for label in commonest[leaves])
            found += cautions.about_destinations([end for end in ends if end not in inside], graph.offline_labels)
        return found

    def rates(self, graph: GraphSource, periods: int | None = None) -> Floats:
        """Estimate the rates of a graph's types from this log, for `graph.replace(rates=...)`.

        Args:
            graph: A graph, or anything that `load_graph` takes. Its types are matched to the log's by label.
            periods: The number of equal periods to divide an episode into, if the rates are to vary with time. If
                episodes have several days, they divide each day, and all days get the same rates.

        Returns:
            Each type's mean arrivals per episode. With `periods`, each type has a row with its mean in each period.
        """
        graph = load_graph(graph)
        max_periods = max(min(MAX_PERIODS, MAX_PERIOD_RATES // graph.n_types) // self.episode_days, 1)
        count = 1 if periods is None else check_whole("periods", periods, 1, max_periods)
        self._check_labels(graph)
        days = self.by_day or self
        means = np.zeros((graph.n_types + 1) * count)
        cells, counts = np.unique(days._cells(graph, count), return_counts=True)
        means[cells] = counts / len(days)
        means = means.reshape(-1, count)[:-1]
        if self.by_day:
            means = np.tile(means, self.episode_days) if count > 1 else means * self.episode_days
        return means[:, 0] if periods is None else means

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
        graph = load_graph(zones)
        if periods is None:
            daily = self._daily_rates(graph) if graph.is_fleet else None
            periods = graph.periods if daily is None else daily.shape[1]
        if self.durations is None and not graph.is_fleet:
            raise InputError(
                f"{self.name} does not say when units come back. Name a column of durations (duration= or "
                "--duration-column) or of end times (end= or --end-column), or give the graph durations."
            )
        if self.pairs and not self._has_pairs(graph):
            self._check_some_origin(graph)
            self._check_some_destination(graph)
            graph = pair_graph(graph)
        rates = self.rates(graph, periods)
        if self.durations is None:
            return graph._fitted(rates, None, graph.notes)
        types = self.positions_in(graph)[self.types]
        fitted = types < graph.n_types
        if not self.literal and (fitted & ~self._overlong).any():
            fitted &= ~self._overlong
        notes = [note for note in graph.notes if not note.endswith(_OVERLONG_NOTE)] + self._overlong_notes()
        durations = mean_durations(types[fitted].astype(np.int64), self.durations[fitted], graph.n_types)
        return (graph if graph.is_fleet else graph.replace(durations=0))._fitted(rates, durations, notes)

    def was_fitted(self, graph: TypeGraph) -> bool:
        """Return whether the graph's rates were fitted on any of these episodes, and so have seen their future.

        This is inferred from the numbers, which survive saving and copying: fitted rates equal the means over a stretch
        of episodes that `split` could have given.
        """
        if self.by_day:
            daily = self._daily_rates(graph)
            return daily is not None and self.by_day._gives_rates(graph, daily)
        return self._gives_rates(graph, graph.period_rates)

    def _gives_rates(self, graph: TypeGraph, rates: Floats) -> bool:
        whole = self.whole or self
        first = self.first
        stop = self.first + len(self)
        # One random mark for each type and period, so that a running sum stands for all the counts at once.
        rng = np.random.default_rng(0)
        by_type = np.append(rng.random(graph.n_types), 0)
        by_period = rng.random(rates.shape[1:])
        types, periods = np.divmod(whole._cells(graph, rates.shape[1]), rates.shape[1])
        episode = np.repeat(np.arange(len(whole)), np.diff(whole.start))
        sums = np.append(0, np.bincount(episode, by_type[types] * by_period[periods], len(whole)).cumsum())
        ends = np.broadcast_arrays(np.array([[0], [first], [stop], [len(whole)]]), np.arange(len(whole) + 1))
        low = np.minimum(*ends)
        high = np.maximum(*ends)
        expected = (high - low) * (by_type[:-1] @ (rates @ by_period))
        fits = (high > low) & np.isclose(sums[high] - sums[low], expected, rtol=1e-11, atol=0)
        # If a stretch without these episodes gives the same rates, the rates reveal nothing about them.
        return bool(fits.any() and ((low < stop) & (high > first))[fits].all())

    def _daily_rates(self, graph: TypeGraph) -> Floats | None:
        """Return the rates that every day of the graph's episode shares, by period, or None if the days differ."""
        if graph.periods == 1:
            return graph.period_rates / self.episode_days
        if graph.periods % self.episode_days:
            return None
        days = graph.period_rates.reshape(graph.n_types, self.episode_days, -1)
        return days[:, 0] if (days == days[:, :1]).all() else None

    def positions_in(self, graph: TypeGraph) -> Indices:
        """Return the graph's type for each label, or `graph.n_types` for one that the graph lacks.

        A trip takes the first of these types that the graph has: "origin -> destination"; "origin -> elsewhere", if
        the destination is not an offline vertex; the origin alone.
        """
        return self._match(graph).positions

    def _match(self, graph: TypeGraph) -> Match:
        """Match the labels with a graph's. The parts of a log share the last match, which is slow to find in a city."""
        days = self.by_day or self
        shared = vars(days.whole if days.whole and days.whole.labels is self.labels else self)
        match = shared.get("_last_match")
        if match is None or match.graph_labels != (graph.type_labels, graph.offline_labels):
            match = shared["_last_match"] = TypeFinder(graph, literal=self.literal).match(self.labels, self.pairs)
        return match

    @cached_property
    def _overlong(self) -> Flags:
        """Flags for the trips that are far longer than the rest."""
        if self.durations is None:
            return np.zeros(self.n_arrivals, bool)
        origins = numbered([origin for origin, _ in self.pairs])[0][self.types] if self.pairs else self.types
        longest = MAX_DAYS * DAY_SECONDS / self.episode_seconds if self.episode_seconds else np.inf
        return time_away.overlong(self.durations, origins, longest)

    def _overlong_notes(self) -> list[str]:
        count = 0 if self.literal else int(self._overlong.sum())
        return [f"{counted(count, 'overlong trip')} {_OVERLONG_NOTE}"] if count else []

    @property
    def _episode_of_each_day(self) -> Ints:
        assert self.by_day is not None
        return np.searchsorted(self.episode_names, self.by_day.episode_names, side="right") - 1

    def strangers(self, graph: TypeGraph) -> int:
        """Count the arrivals of types that the graph lacks."""
        return int((self.positions_in(graph) == graph.n_types)[self.types].sum())

    def episodes_on(self, graph: TypeGraph) -> Episodes:
        self._check_labels(graph)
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
        return f"{self.name}: " + ", ".join([*facts, *self.notes, *self._overlong_notes()])

    @property
    def _extent(self) -> str:
        if self.by_day:
            return f"{self.by_day._extent} in {counted(len(self), 'episode')} of up to {self.episode_days:,} days"
        unit = "day" if self.dated else "episode"
        first = self.episode_names[0]
        last = self.episode_names[-1]
        return f"1 {unit} ({first})" if len(self) == 1 else f"{len(self):,} {unit}s ({first} to {last})"

    def _cells(self, graph: TypeGraph, periods: int) -> Ints:
        """Return each arrival's cell in a table of types × periods, whose last row is for unknown types."""
        # The nudge keeps an arrival at 07:00 sharp out of the hour before.
        period = np.minimum((self.times * periods + 1e-9).astype(np.int64), periods - 1)
        return self.positions_in(graph).astype(np.int64)[self.types] * periods + period

    def _check_some_match(self, graph: TypeGraph) -> None:
        if 0 < self.n_arrivals == self.strangers(graph):
            message = (
                f"No type in {self.name} ({cautions.examples(self.labels)}) is a type of {graph.name} "
                f"({cautions.examples(graph.type_labels)}). Name the column of its labels: type= or --type-column."
            )
            if note := next((note for note in graph.notes if note.startswith("labels from")), None):
                message += f" Or choose the graph's, which has {note}, with columns={{'label': ...}}."
            raise InputError(message + encoding_hint([*self.notes, *graph.notes]))

    def _check_labels(self, graph: TypeGraph) -> None:
        self._check_some_match(graph)
        for caution in self._label_cautions(graph):
            warn_of_guess(f"{self.name}: {caution}")

    def _has_pairs(self, graph: TypeGraph) -> bool:
        """Return whether the graph's types are already pairs of origin and destination."""
        return graph.is_fleet and all(ARROW in label for label in graph.type_labels[:1])

    def _check_some_origin(self, zones: TypeGraph) -> None:
        finder = TypeFinder(zones, literal=self.literal)
        if all(finder.find(origin, is_trip=False) == zones.n_types for origin in {origin for origin, _ in self.pairs}):
            self._check_some_match(zones)

    def _check_some_destination(self, graph: TypeGraph) -> None:
        destinations = list(dict.fromkeys(destination for _, destination in self.pairs))
        if set(map(TypeFinder(graph, literal=self.literal).vertex, destinations)) == {None}:
            raise InputError(
                f"No destination in {self.name} ({cautions.examples(destinations)}) is an offline vertex of "
                f"{graph.name} ({cautions.examples(graph.offline_labels)}). Name the column of its labels: "
                "destination= or --destination-column."
            )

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
