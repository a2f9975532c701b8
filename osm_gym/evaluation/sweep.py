"""Every policy on every graph."""

import importlib.metadata
import platform
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from osm_gym.engine.problem import Problem
from osm_gym.evaluation.cases import Case
from osm_gym.evaluation.chunks import Job
from osm_gym.evaluation.measuring import Measuring
from osm_gym.evaluation.resume_cache import ResumeCache
from osm_gym.evaluation.workers import Workers
from osm_gym.players.making import Player
from osm_gym.results.record import POOLED, Omission, Record, Settings, SuiteRecord
from osm_gym.support.errors import InputError
from osm_gym.support.progress import progress_bars
from osm_gym.support.streams import stream_key
from osm_gym.support.text import distinct, shorten
from osm_gym.support.version import __version__


def _versions() -> dict[str, str]:
    libraries = ["gymnasium", "numba", "numpy", "scipy"]
    libraries += [name for name in ("torch", "stable_baselines3", "sb3_contrib") if name in sys.modules]
    versions = {name: importlib.metadata.version(name) for name in libraries}
    return {"osm-gym": __version__, "python": platform.python_version(), **versions}


def _seeds(cases: list[Case], settings: Settings) -> Iterator[int]:
    """Graphs of equal rates and seed get equal arrivals, which would make a pool's interval too narrow."""
    seen: Counter[tuple[str | None, str]] = Counter()
    for case in cases:
        key = case.suite, case.name if case.suite else case.problem.graph.fingerprint
        seen[key] += 1
        yield stream_key("pooled", settings.seed, *key, seen[key]) if settings.pooled else settings.seed


def _objection(player: Player, forms: list[Problem]) -> str | None:
    """A policy may object to only one of the references, as those behind `+safe` do."""
    try:
        return next(filter(None, map(player.objection, forms)), None)
    except InputError as error:  # A model whose spaces do not fit.
        if player.record.from_all:
            return str(error)
        raise


class Sweep:
    """Making one checks that it can run. The finished cells stay in the cache until `finished.discard()`."""

    def __init__(
        self, cases: list[Case], players: list[Player], settings: Settings, suites: Sequence[SuiteRecord] = ()
    ) -> None:
        self.cases, self.players, self._settings, self._suites = cases, players, settings, list(suites)
        reserved = [POOLED, *(suite.name for suite in suites)] * settings.pooled
        names = distinct([*reserved, *(case.name for case in cases)])[len(reserved) :]
        self._left_out: list[Omission] = []
        self._plan = {name: self._cells_to_run(name, case) for name, case in zip(names, cases, strict=True)}
        self.resume_cache = ResumeCache()

    def _cells_to_run(self, name: str, case: Case) -> list[tuple[Player, Problem]]:
        planned = []
        for player in self.players:
            if player.record.group in case.unsuited:
                continue
            forms = case.problems if player.uses_reference else case.problems[:1]
            if not (objection := _objection(player, forms)):
                planned += [(player, form) for form in forms]
            elif player.record.from_all:
                self._left_out.append(Omission(name, player.record.name, objection))
            else:
                raise InputError(f"{player.record.name} cannot run on {name}: {objection}")
        if not planned:
            last = self._left_out[-1]
            raise InputError(f"None of the policies can run on {name}. {last.policy} cannot: {last.reason}")
        return planned

    def run(self, workers: Workers, progress: bool) -> Record:
        settings, bars = self._settings, progress_bars(progress)
        # Each graph has an equal share of the bar for each cell, its optimum included.
        task = bars.add_task("", total=sum(1 + settings.ceiling + len(planned) for planned in self._plan.values()))

        def run_job(what: str, case: Case, problem: Problem, job: Job, identity: str | None) -> dict[str, Any]:
            def play() -> dict[str, Any]:
                return workers.run(job, lambda count: bars.advance(task, count / job.episodes))

            done = bars.tasks[0].completed
            bars.update(task, description=shorten(what, 50))
            measured = self.resume_cache.get(case, problem, job, identity, play)
            bars.update(task, completed=done + 1)
            return measured

        graphs, cells, sizes = [], [], Counter(case.suite for case in self.cases)
        with bars:
            for name, case, seed in zip(self._plan, self.cases, _seeds(self.cases, settings), strict=True):
                measuring = Measuring(name, case, seed, not settings.pooled or sizes[case.suite] == 1, run_job)
                cells += [measuring.cell(player, problem) for player, problem in self._plan[name]]
                graphs.append(measuring.graph(with_ceiling=settings.ceiling))
        policies = [player.record for player in self.players]
        return Record(settings, _versions(), graphs, policies, cells, self._left_out, self._suites)
