"""A dispatcher's state as JSON. It holds the day's events and not the policy's memory, which they rebuild."""

import base64
import datetime
import json
import tempfile
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from osm_gym.dispatch.clock import Clock, tzinfo_of
from osm_gym.dispatch.day import Day
from osm_gym.engine.live import ARRIVE, MATCH, RETURN, Event
from osm_gym.engine.problem import Problem
from osm_gym.engine.rules import Rules
from osm_gym.engine.state import SKIP
from osm_gym.evaluation.players.making import compiled_player
from osm_gym.evaluation.players.saved_models import file_digest
from osm_gym.graphs.graph_file import read_graph_file, save_graph
from osm_gym.graphs.loading import GraphSource, load_graph
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.registry import parse_source
from osm_gym.support.errors import InputError, warn_of_guess
from osm_gym.support.files import PathLike, read_document, write_text
from osm_gym.support.version import __version__

FORMAT = 2
_CLOCK_KEYS = ("share", "moment", "first_day", "zone")
_KINDS = {"arrive": ARRIVE, "match": MATCH, "return": RETURN}


def _file_digest(source: str) -> str | None:
    kind, stem, _, _ = parse_source(source)
    return file_digest(stem) if kind in ("file", "model") and Path(stem).is_file() else None


class Setup:
    """The part of a dispatcher's state that stays the same from day to day."""

    def __init__(self, problem: Problem, source: object, seed: int) -> None:
        player = compiled_player(source)
        self.problem = problem
        self.policy = player.policy
        self.seed = seed
        self._source = player.record.source
        self._digest = self._source and _file_digest(self._source)
        if self._source and self._digest:
            self._source = str(Path(self._source).absolute())

    @cached_property
    def members(self) -> str:
        """The members of the state's JSON object, without its braces. A large graph is thus encoded only once."""
        problem = self.problem
        with tempfile.TemporaryDirectory() as folder:
            save_graph(problem.graph, Path(folder, "graph"))
            graph = base64.b64encode(Path(folder, "graph").read_bytes()).decode()
        rules = vars(problem.rules) | ({"reference": problem.x.tolist()} if problem.reference == "matrix" else {})
        header = {"kind": "osm-gym dispatcher", "format": FORMAT, "release": __version__}
        policy = {"source": self._source, "label": self.policy.label, "file_digest": self._digest}
        identity = {"name": problem.graph.name, "fingerprint": problem.graph.fingerprint}
        members = {"seed": self.seed, "rules": rules, "policy": policy, "graph": identity | {"file": graph}}
        return json.dumps(header | members)[1:-1]


def write_state(path: PathLike, setup: Setup, day: Day) -> None:
    names = {kind: name for name, kind in _KINDS.items()}
    events = [(names[kind], subject, detail) for kind, subject, detail in day.events]
    stored = vars(day) | {"events": events, "clock": {key: getattr(day.clock, key) for key in _CLOCK_KEYS}}
    text = json.dumps(stored, default=lambda date: date.isoformat())
    write_text(path, f'{{{setup.members}, "day": {text}}}\n')


def _graph_of(stored: dict[str, str]) -> TypeGraph:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "graph").write_bytes(base64.b64decode(stored["file"], validate=True))
        graph = read_graph_file(Path(folder, "graph"))
    if graph.fingerprint != stored["fingerprint"]:
        raise ValueError("its graph is not the one that it was saved for")
    return graph


def _require(holds: object, what: str) -> None:
    if not holds:
        raise ValueError(f"its {what} are not valid")


def _wholes(values: Any, least: int, stop: Any) -> bool:
    """Tell whether all the values are integers from `least` up to, but not including, `stop`."""
    return all(type(value) is int and least <= value < stop for value in values)


def _from_format_1(day: dict[str, Any]) -> dict[str, Any]:
    """Return a stored day as format 2 has it. Format 1 had no zone, and kept no units overnight."""
    share, moment = day["clock"]
    first_day = moment and datetime.datetime.fromisoformat(moment).date().isoformat()
    clock = {"share": share, "moment": moment, "first_day": first_day, "zone": None}
    return day | {"clock": clock, "en_route": []}


def _clock_of(stored: dict[str, Any], episode_days: int) -> Clock:
    share, moment, first_day, zone = (stored[key] for key in _CLOCK_KEYS)
    _require(isinstance(share, int | float), "times")
    if moment is not None or first_day is not None:
        moment = datetime.datetime.fromisoformat(moment)
        first_day = datetime.date.fromisoformat(first_day)
        _require(-1 <= (moment.date() - first_day).days < episode_days, "times")  # Clocks may go back over midnight.
    if zone is not None:
        _require(isinstance(zone, str) and (moment is None or moment.tzinfo), "times")
        tzinfo_of(zone)  # Only to check it.
    return Clock(float(share), moment, first_day, zone, episode_days)


def _day_of(stored: dict[str, Any], graph: TypeGraph) -> Day:
    """Rebuild a stored day and check it, since its events go straight to a kernel that checks no bounds."""
    clock = _clock_of(stored["clock"], graph.episode_days)
    events = [(_KINDS[name], subject, detail) for name, subject, detail in stored["events"]]
    day = replace(Day(**stored), clock=clock, events=events)
    units = int(graph.capacities.sum())
    _require(_wholes([day.number, day.overridden], 0, 2**53), "counts")
    for counts in (day.room, day.en_route):
        _require(type(counts) is list and len(counts) in (0, graph.n_offline), "counts")
        _require(_wholes(counts, 0, units + 1), "counts")
    _require(not day.en_route or (graph.is_fleet and day.room), "counts")
    _require(sum(day.room) + sum(day.en_route) <= units, "counts")
    limits = {ARRIVE: (0, graph.n_types), MATCH: (SKIP, graph.n_edges), RETURN: (0, graph.n_offline * graph.is_fleet)}
    for kind, (least, stop) in limits.items():
        _require(_wholes((event[1] for event in events if event[0] == kind), least, stop), "events")
    _require(_wholes((detail for kind, _, detail in events if kind != ARRIVE), -1, graph.n_offline), "events")
    kinds, subjects, details = np.array(events, float).reshape(-1, 3).T
    times = np.concatenate([[0], details[kinds == ARRIVE], [np.float32(clock.share), 1]])
    _require((np.diff(times) >= 0).all(), "times")
    _require(type(day.decisions) is list and _wholes(day.decisions, -1, max(len(events) - 1, 0)), "decisions")
    decided = np.array([index for index in day.decisions if index != -1], int)
    _require(
        np.array_equal(decided + 1, np.flatnonzero(kinds == MATCH)) and (kinds[decided] == ARRIVE).all(), "matches"
    )
    edges = subjects[decided + 1].astype(int)
    types = subjects[decided].astype(int)
    start = graph.arrays.start
    _require(((edges == SKIP) | ((start[types] <= edges) & (edges < start[types + 1]))).all(), "edges")
    return day


def _played_events(day: Day, graph: TypeGraph) -> list[Event]:
    """Return the events to play for a stored day, having checked that its returns make no units."""
    replay = day.replay(graph)
    refused = sum(day.events[index + 1][1] == SKIP for index in day.decisions if index >= 0)
    # Only an override that refused an arrival, after its unit had come back, can leave a return unexplained.
    _require(replay.unexplained <= min(day.overridden, refused), "returns")
    if replay.extra_units:  # Earlier releases gave such units out, and their states must open.
        warn_of_guess(
            "In this state more units came back than left. That is put down to overrides, so the extra units stay "
            "until the day ends. Check `room`, and call new_day(room=...) to correct it."
        )
    return replay.events


def read_state(path: PathLike, expected: GraphSource, policy: object) -> tuple[dict[str, Any], Day, list[Event]]:
    """Read a saved state, and return the arguments of `Dispatcher`, the day and the events to play."""
    document = read_document(path, "dispatcher", FORMAT)
    try:
        graph = _graph_of(document["graph"])
        day = _day_of(_from_format_1(document["day"]) if document["format"] == 1 else document["day"], graph)
        events = _played_events(day, graph)
        rules = dict(document["rules"])
        Rules(**rules)  # Only to check them.
        if isinstance(rules["reference"], list):
            rules["reference"] = graph.edge_matrix(np.array(rules["reference"], float))
        source, label, digest = (document["policy"][name] for name in ("source", "label", "file_digest"))
        changed = source is not None and _file_digest(source) != digest
        room = dict(zip(graph.offline_labels, day.room, strict=False)) if day.room else None
        arguments = {"graph": graph, "policy": policy or source, "seed": document["seed"], "room": room, **rules}
    except (KeyError, IndexError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{path} is a damaged state ({error}). Restore it from a copy.") from error
    if expected is not None:
        other = load_graph(expected)
        if (other, other.type_labels, other.offline_labels) != (graph, graph.type_labels, graph.offline_labels):
            raise InputError(f"{path} was saved for another graph than {other.name}. Start a new Dispatcher on that.")
    if policy is None and (source is None or changed):
        cause = "was a Policy object or a model" if source is None else "has moved or changed since"
        raise InputError(f"The policy of {path}, {label}, {cause}. Pass it as policy=...")
    return arguments, day, events
