"""What has happened in a dispatcher's present episode, which is called a day whatever its length."""

from dataclasses import dataclass, field
from typing import NamedTuple

from osm_gym.dispatch.clock import Clock
from osm_gym.engine.live import MATCH, RETURN, Event
from osm_gym.engine.state import SKIP
from osm_gym.graphs.type_graph import HOME, TypeGraph


class PlayedEvents(NamedTuple):
    """A day's events as they are played, with counts of the returns that do not fit."""

    events: list[Event]
    unexplained: int  # The returns that came while no unit was away.
    extra_units: int  # Those of them that a later match needed, each of which adds a unit to the fleet.


@dataclass
class Day:
    """The part of a dispatcher's state that belongs to one day. The names of the fields are its JSON keys."""

    number: int
    room: list[int]  # The room at the start of the day, or empty if that was the graph's capacities.
    clock: Clock
    # The units that were on their way to each vertex at the start. Empty unless a fleet went on from the day before.
    en_route: list[int] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    decisions: list[int] = field(default_factory=list)  # Where each arrival is among the events, or -1 if unknown.
    overridden: int = 0

    @property
    def awaits_late_start(self) -> bool:
        """Whether the user gave the room for a start in mid-day, and no decision has yet told the time of day."""
        return bool(self.room) and not self.en_route and not self.decisions

    def replay(self, graph: TypeGraph) -> PlayedEvents:
        """Return the events to play, with the returns fitted to matches that overrides may have changed.

        A unit's destination is guessed again if none is bound there. A return that came while no unit was away is held
        back, since it would make a unit, and is played only if a later match cannot do without it.
        """
        if not graph.is_fleet:
            return PlayedEvents(self.events, 0, 0)
        source_of = graph.arrays.offline.item
        destination_of = graph.destination_vertices.item
        idle = list(self.room or graph.capacities.tolist())
        away = list(self.en_route or [0] * graph.n_offline)  # By destination. The last, at -1, is for those with none.
        away.append(int(graph.capacities.sum()) - sum(idle) - sum(away))
        held_back = [0] * graph.n_offline
        events: list[Event] = []
        extra_units = 0
        for event in self.events:
            kind, subject, detail = event
            if kind == MATCH and subject != SKIP:
                source = source_of(int(subject))
                destination = destination_of(int(events[-1][1]))  # The event before a match is its arrival.
                if idle[source] == 0 and held_back[source]:
                    events.insert(-1, (RETURN, source, -1))
                    held_back[source] -= 1
                    extra_units += 1
                else:
                    idle[source] -= 1
                away[source if destination == HOME else max(destination, -1)] += 1
            elif kind == RETURN:
                destination = int(detail)
                if not away[destination]:
                    destination = away.index(max(away)) if any(away) and not away[-1] else -1
                    event = (RETURN, subject, destination)
                if not away[destination]:
                    held_back[int(subject)] += 1
                    continue
                away[destination] -= 1
                idle[int(subject)] += 1
            events.append(event)
        return PlayedEvents(events, sum(held_back) + extra_units, extra_units)
