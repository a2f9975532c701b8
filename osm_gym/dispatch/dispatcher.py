"""`Dispatcher`: a policy that decides live, with no environment."""

import dataclasses
import threading
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from osm_gym.arrivals.logs.labels import TypeFinder, plain_label
from osm_gym.arrivals.logs.zones import checked_timezone
from osm_gym.dispatch.clock import Clock, Time
from osm_gym.dispatch.day import Day
from osm_gym.dispatch.state_file import Setup, read_state, write_state
from osm_gym.engine.live import ARRIVE, BEGIN, CHOICE, MATCH, RETURN, Event, FullVertexError, LivePolicy
from osm_gym.engine.policy import Policy
from osm_gym.engine.problem import Problem
from osm_gym.engine.rules import RuleKeywords
from osm_gym.engine.state import SKIP, Arrival
from osm_gym.evaluation.players.sb3_models import SB3Model
from osm_gym.graphs.labels import match_labels
from osm_gym.graphs.loading import GraphSource
from osm_gym.graphs.trips import ARROW, pair_label
from osm_gym.graphs.type_graph import find_edge
from osm_gym.support.errors import InputError, check_whole, unknown_name
from osm_gym.support.files import PathLike
from osm_gym.support.streams import stream_key


class Dispatcher:
    """A policy that decides live, one arrival at a time.

    On its k-th day it chooses as `compare` does in episode k, with the same seed, except that a fleet's units stay
    where they are overnight. Threads may share a dispatcher. A call that raises an error changes nothing. If the graph
    has `episode_days`, a "day" here is that many days, counted from the date of the first time given.

    Args:
        graph: whatever `load_graph` takes.
        policy: a name from `osm-gym list`, the path of a saved policy, a `Policy`, or a model that
            `SharedScorerPolicy` trained on OnlineStochasticMatching-v1, or its .zip.
        seed: the seed of the policy's random choices.
        room: to start in mid-day, the room that is left at some vertices, by label. On a fleet, their idle units.
        timezone: the IANA name of the zone in which days are counted, such as "Europe/Oslo". By default it is that of
            the first time that has one, or the machine's if that time is left out.
        rules: as in `compare`, such as `free_disposal=False`.
    """

    def __init__(
        self,
        graph: GraphSource,
        policy: PathLike | Policy | SB3Model,
        *,
        seed: int = 0,
        room: Mapping[Any, int] | None = None,
        timezone: str | None = None,
        **rules: Unpack[RuleKeywords],
    ) -> None:
        zone = None if timezone is None else checked_timezone(timezone)
        problem = Problem(graph, **rules).known
        self._setup = Setup(problem, policy, check_whole("seed", seed, 0))
        self._graph = problem.graph
        self._finder = TypeFinder(self._graph).prepared()
        self._vertices = {label: index for index, label in enumerate(self._graph.offline_labels)}
        self._lock = threading.Lock()
        opening = self._checked_room(room)
        self._live = LivePolicy(self._setup.policy, problem, seed, scheduled=False)
        self._day = Day(0, opening, Clock(zone=zone, episode_days=self._graph.episode_days))
        self._begin(self._day)

    @property
    def room(self) -> dict[str, int]:
        """How many more arrivals each vertex can take, by label. On a fleet, these are its idle units."""
        with self._lock:
            return dict(zip(self._graph.offline_labels, self._room().tolist(), strict=True))

    @property
    def budget_left(self) -> dict[str, float] | None:
        """What each vertex can still spend today, by label, or None if the graph has no budgets."""
        with self._lock:
            budgets = self._live.state.budgets
            return budgets and dict(zip(self._graph.offline_labels, budgets.left.tolist(), strict=True))

    @property
    def counts(self) -> dict[str, int]:
        """Today's number of `arrivals`, and how many were `served`, `overridden`, or of an `unknown` label."""
        with self._lock:
            day = self._day
            served = sum(day.events[index + 1][1] != SKIP for index in day.decisions if index >= 0)
            unknown = day.decisions.count(-1)
            return {"arrivals": len(day.decisions), "served": served, "overridden": day.overridden, "unknown": unknown}

    def decide(self, label: object, time: Time | None = None) -> str | None:
        """Decide which vertex serves an arrival, and make that match.

        Args:
            label: the arrival's type. On a fleet of trips, it may also be a pair of an origin and a destination.
            time: a share of the episode, or a datetime. By default it is now. A later date starts a new day, with all
                the room free again, except that a fleet's units stay where they are.

        Returns:
            The label of the vertex, or None if the arrival is not served. A type that the graph lacks is never served.
        """
        type_index = self._type_of(label)
        with self._lock:
            self._move_to(*self._day.clock.at(time))
            day = self._day
            if type_index is None:
                day.decisions.append(-1)
                return None
            arrival = (ARRIVE, type_index, float(np.float32(day.clock.share)))
            edge = self._live.tell((arrival, (MATCH, CHOICE, 0)))
            day.decisions.append(len(day.events))
            day.events += (arrival, (MATCH, edge, 0))
            return None if edge == SKIP else self._graph.offline_labels[self._graph.arrays.offline.item(edge)]

    def explain(self, label: object, time: Time | None = None) -> list[dict[str, Any]]:
        """Show the terms that `decide` would weigh for an arrival, without changing anything.

        Args:
            label: the arrival's type, as for `decide`.
            time: its time, as for `decide`.

        Returns:
            A dict of terms for each free neighbour, best first.
        """
        type_index = self._type_of(label)
        with self._lock:
            today = self._day
            clock, days = today.clock.at(time)
            if type_index is None:
                return []
            moves = days or today.awaits_late_start
            try:
                if moves:
                    self._day = dataclasses.replace(today, events=list(today.events))
                    self._move_to(clock, days)
                rows = self._live.explain(Arrival(type_index, float(np.float32(clock.share))))
            finally:
                if moves:
                    self._begin(today, today.replay(self._graph).events)
            return [{name: value for name, value in row.items() if name != "action"} for row in rows]

    def override(self, vertex: object | None, arrival: int = -1) -> None:
        """Record that a person sent an arrival to another vertex, or refused it. Later decisions stand.

        Args:
            vertex: the label of the vertex that served it, or None if it was refused.
            arrival: its number among today's, counted from 0. By default, the last.
        """
        with self._lock:
            day = self._day
            if not day.decisions:
                raise InputError("Nothing has been decided today, so there is nothing to override.")
            index = day.decisions[check_whole("arrival", arrival, -len(day.decisions), len(day.decisions) - 1)]
            if index < 0:
                raise InputError("The graph lacks that arrival's type, so it has no neighbour to be sent to.")
            events = list(day.events)
            events[index + 1] = (MATCH, self._edge_of(int(events[index][1]), vertex), 0)
            changed = dataclasses.replace(day, events=events)
            played = changed.replay(self._graph)
            if played.extra_units and played.extra_units > day.replay(self._graph).extra_units:
                raise InputError("That would need a unit that never left. Override the later arrivals first.")
            try:
                self._begin(changed, played.events)
            except FullVertexError:
                self._begin(day, day.replay(self._graph).events)
                raise InputError(
                    f"{vertex} has no room for that arrival, given the other decisions. Check them."
                ) from None
            changed.overridden += 1

    def returned(self, vertex: object, bound_for: object | None = None) -> None:
        """Record that one of a fleet's units is idle again.

        Args:
            vertex: the label of the vertex at which it is idle.
            bound_for: its arrival's destination, if that was another vertex. Without it, one is guessed.
        """
        with self._lock:
            fleet = self._live.state.fleet
            if fleet is None:
                raise InputError(f"Nothing comes back on {self._graph.name}. Give the graph durations.")
            offline = self._vertex_of(vertex)
            away = self._graph.capacities.sum() - self._room().sum()
            if away <= 0:
                raise InputError("Every unit is idle already, so none can come back.")
            destination = offline if bound_for is None else self._vertex_of(bound_for)
            if not fleet.en_route[destination]:
                if bound_for is not None:
                    raise InputError(f"No unit is on its way to {bound_for}. Check bound_for, or leave it out.")
                destination = -1 if away > fleet.en_route.sum() else int(fleet.en_route.argmax())
            self._day.events.append((RETURN, offline, destination))
            self._live.tell(self._day.events[-1:])

    def new_day(self, room: Mapping[Any, int] | None = None) -> None:
        """Start the next episode, with all the room free and all of a fleet's units at home.

        Args:
            room: the room at some vertices, by label. The others start with their capacities in the graph.
        """
        with self._lock:
            self._begin(Day(self._day.number + 1, self._checked_room(room), self._day.clock.restarted()))

    def save(self, path: PathLike) -> None:
        """Write the graph, the rules, the policy's name and today's events as JSON, for `load_dispatcher`.

        Args:
            path: the file to write.
        """
        with self._lock:
            write_state(path, self._setup, self._day)

    def _room(self) -> np.ndarray:
        state = self._live.state
        return (state.held == 0).astype(int) if state.unit else state.capacity - state.taken

    def _type_of(self, label: object) -> int | None:
        text = pair_label(*label) if isinstance(label, tuple | list) and len(label) == 2 else str(label)
        type_index = self._finder.find(text, is_trip=text.count(ARROW) == 1)
        return type_index if type_index < self._graph.n_types else None

    def _vertex_of(self, label: object) -> int:
        if str(label) in self._vertices:
            return self._vertices[str(label)]
        offline = int(match_labels([label], self._graph.offline_labels)[0])
        vertex = offline if offline >= 0 else self._finder.vertex(plain_label(label))
        if vertex is None:
            raise unknown_name("offline vertex", label, self._graph.offline_labels[:20])
        return vertex

    def _edge_of(self, type_index: int, vertex: object | None) -> int:
        if vertex is None:
            return SKIP
        edge = find_edge(self._graph.arrays.start, self._graph.arrays.offline, type_index, self._vertex_of(vertex))
        if edge < 0:
            raise InputError(f"{vertex} is not a neighbour of {self._graph.type_labels[type_index]}. Name one that is.")
        return int(edge)

    def _checked_room(self, room: Mapping[Any, int] | None) -> list[int]:
        if room is None:
            return []
        if not hasattr(room, "items"):
            raise InputError(f"room maps the labels of vertices to numbers, as in {{'north': 1}}, not {room!r}.")
        graph = self._graph
        if graph.budgets is not None:
            raise InputError("With budgets, leave out room. To start in mid-day, give the graph the budgets left.")
        units = int(graph.capacities.sum())
        counts = graph.capacities.tolist()
        most = self._setup.problem.model.most_room(graph).tolist()
        for label, count in room.items():
            offline = self._vertex_of(label)
            counts[offline] = check_whole(f"The room at {label}", count, 0, most[offline])
        if sum(counts) > units:
            raise InputError(f"room makes {sum(counts):,} idle units, and the fleet has {units:,}. List every vertex.")
        return counts

    def _move_to(self, clock: Clock, days: int) -> None:
        if days:
            room, en_route = self._units_overnight()
            self._begin(Day(self._day.number + days, room, clock, en_route))
        elif self._day.awaits_late_start:
            self._make_up_for_a_late_start(clock.share)
        self._day.clock = clock

    def _units_overnight(self) -> tuple[list[int], list[int]]:
        """Return a fleet's idle units and those on their way, by vertex. Both lists are empty on any other graph."""
        fleet = self._live.state.fleet
        if fleet is None:
            return [], []
        idle = self._room()
        en_route = fleet.en_route.copy()
        # A state from an earlier release may hold more units than the fleet has. They end with its day.
        for _ in range(idle.sum() + en_route.sum() - self._graph.capacities.sum()):
            counts = en_route if en_route.any() else idle
            counts[counts.argmax()] -= 1
        return idle.tolist(), en_route.tolist()

    def _make_up_for_a_late_start(self, until: float) -> None:
        """Show the policy sampled arrivals up to the time `until`, without matching them.

        Some policies correct the rates by what has arrived, and would take the time before a late start for a lull.
        """
        usual = self._setup.problem.arrivals.draw(stream_key("before the start", self._setup.seed), 0, 1)
        early = usual.only(usual.times < np.float32(until))
        events = [(ARRIVE, kind, time) for kind, time in zip(early.types.tolist(), early.times.tolist(), strict=True)]
        self._live.tell(events)
        self._day.events += events

    def _begin(self, day: Day, events: Sequence[Event] = ()) -> None:
        """Go to the start of this day, and play these events, which come from its `replay`."""
        opening = self._setup.problem.model.opening_events(self._graph, day.room) if day.room else []
        self._live.tell([(BEGIN, day.number, 0), *opening])
        if day.en_route:
            self._live.set_en_route(day.en_route)
        self._live.tell(events)
        self._day = day


def load_dispatcher(
    path: PathLike, *, graph: GraphSource = None, policy: PathLike | Policy | SB3Model | None = None
) -> Dispatcher:
    """Restore a dispatcher from a state that `Dispatcher.save` wrote, in this release or an earlier one.

    Args:
        path: the saved state.
        graph: the graph that you expect. It is an error if the state was saved for another.
        policy: needed if the dispatcher had a `Policy` object or a model, or if its file has moved or changed.

    Returns:
        A dispatcher that carries on from where the saved one was.
    """
    arguments, day, events = read_state(path, graph, policy)
    dispatcher = Dispatcher(**arguments)
    try:
        dispatcher._begin(day, events)
    except FullVertexError:
        raise InputError(f"{path} is a damaged state: a vertex takes more than it has room for.") from None
    return dispatcher
