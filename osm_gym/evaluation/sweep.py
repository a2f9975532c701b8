"""Every policy on every graph. Finished cells are kept in the cache until the last is done, so a rerun resumes."""

import dataclasses
import importlib.metadata
import platform
import sys
from collections.abc import Callable
from typing import Any

from osm_gym.engine.problem import Problem
from osm_gym.evaluation.chunks import Job, Workers
from osm_gym.evaluation.players import Player
from osm_gym.evaluation.record import Cell, GraphRecord, Omission, Record, Settings
from osm_gym.offline.reference import listing_digest
from osm_gym.support.cache import CacheEntry
from osm_gym.support.errors import InputError
from osm_gym.support.progress import progress_bars
from osm_gym.support.text import distinct, shorten
from osm_gym.support.version import __version__

# Above this, the LP is not solved only to report its bound.
_EDGES_FOR_A_BOUND = 200_000


def _versions() -> dict[str, str]:
    libraries = ["gymnasium", "numba", "numpy", "scipy"]
    libraries += [name for name in ("torch", "stable_baselines3", "sb3_contrib") if name in sys.modules]
    versions = {name: importlib.metadata.version(name) for name in libraries}
    return {"osm-gym": __version__, "python": platform.python_version(), **versions}


def _lp_bound(problem: Problem) -> float | None:
    """The LP bounds the expected optimum only under Poisson arrivals."""
    worth_solving = problem.has_lp or problem.graph.n_edges <= _EDGES_FOR_A_BOUND
    return (
        problem.lp.upper_bound
        if problem.arrivals.name == "poisson" and not problem.arrivals.misjudged and worth_solving
        else None
    )


class Sweep:
    """`problems` has a list for each graph, with one problem for each reference."""

    def __init__(
        self, problems: list[list[Problem]], players: list[Player], settings: Settings, workers: Workers, progress: bool
    ) -> None:
        self._problems = dict(zip(distinct([forms[0].graph.name for forms in problems]), problems, strict=True))
        self._players, self._settings, self._workers = players, settings, workers
        self._bars = progress_bars(progress)
        self._kept: list[CacheEntry] = []
        self._left_out: list[Omission] = []
        self._plan = {graph: self._cells_to_run(graph) for graph in self._problems}
        cells = sum(1 + len(planned) for planned in self._plan.values())
        self._task = self._bars.add_task("", total=cells * settings.episodes)

    def _cells_to_run(self, graph: str) -> list[tuple[Player, Problem]]:
        forms, planned = self._problems[graph], []
        for player in self._players:
            if not (objection := player.objection(forms[0])):
                planned += [(player, problem) for problem in (forms if player.uses_reference else forms[:1])]
            elif player.record.from_all:
                self._left_out.append(Omission(graph, player.record.name, objection))
            else:
                raise InputError(f"{player.record.name} cannot run on {graph}: {objection}")
        return planned

    def _measure(self, what: str, identity: str | None, problem: Problem, prepare: Callable[[], Any]) -> dict[str, Any]:
        self._bars.update(self._task, description=shorten(f"{problem.graph.name}: {what}", 50))
        settings = dataclasses.replace(self._settings, references=[problem.reference])
        entry = CacheEntry("unfinished", problem.graph.fingerprint, listing_digest(problem.graph), settings, identity)
        # Given arrivals and matrices are not in the key.
        keep = identity is not None and problem.known is problem and problem.reference != "matrix"
        if keep:
            self._kept.append(entry)
        if keep and (stored := entry.load()):
            self._bars.advance(self._task, settings.episodes)
            return stored
        job = Job(problem.arrivals, prepare(), self._settings)
        measured = self._workers.run(job, lambda count: self._bars.advance(self._task, count))
        if keep:
            entry.store(measured)
        return measured

    def _cell(self, graph: str, player: Player, problem: Problem) -> Cell:
        name, seed = player.record.name, self._settings.seed
        measured = self._measure(name, player.identity, problem, lambda: player.rollout(problem, seed))
        return Cell(
            graph=graph,
            policy=name,
            reference=problem.reference if player.uses_reference else None,
            extension=player.extension(problem),
            skips=int(measured["skips"]),
            illegal_actions=int(measured["illegal"]),
            seconds=float(measured["seconds"]),
            rewards=measured["totals"],
            timeline=measured["timeline"],
        )

    def _graph(self, name: str) -> GraphRecord:
        forms = self._problems[name]
        problem = next((form for form in forms if form.reference == "natural-lp"), forms[0])
        measured, graph = self._measure("optimum", "optimum", problem, lambda: problem.hindsight), problem.graph
        return GraphRecord(
            name=name,
            description=graph.describe().removeprefix(f"{graph.name}: "),
            fingerprint=graph.fingerprint,
            origin=dict(graph.origin) if graph.origin else None,
            lp_bound=_lp_bound(problem),
            mean_arrivals=int(measured["arrivals"]) / self._settings.episodes,
            optima=measured["totals"],
            timeline=measured["timeline"],
        )

    def run(self) -> Record:
        graphs, cells = [], []
        with self._bars:
            for graph, planned in self._plan.items():
                cells += [self._cell(graph, player, problem) for player, problem in planned]
                graphs.append(self._graph(graph))
        for entry in self._kept:
            entry.discard()
        return Record(self._settings, _versions(), graphs, [p.record for p in self._players], cells, self._left_out)
