"""The sweep that plays every policy on every graph. A cell is one policy on one graph, under one reference."""

import importlib.metadata
import platform
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np
from rich.progress import Progress

from osm_gym.arrivals.logs import cautions, time_away
from osm_gym.arrivals.true_rates import true_period_rates
from osm_gym.engine.model import NO_LOWER, Occupancy
from osm_gym.engine.problem import Problem
from osm_gym.engine.rollout import Rollout
from osm_gym.evaluation.cases import Case
from osm_gym.evaluation.effort import counted_episodes, dissected_episodes, traced_episodes
from osm_gym.evaluation.log_fit import log_record
from osm_gym.evaluation.players.making import Player
from osm_gym.evaluation.results import statistics
from osm_gym.evaluation.results.record import (
    POOLED,
    CeilingRecord,
    Cell,
    CellKey,
    GraphRecord,
    Omission,
    Record,
    Settings,
    SuiteRecord,
    TypesRecord,
)
from osm_gym.evaluation.resume_cache import ResumeCache
from osm_gym.evaluation.trace import Play
from osm_gym.evaluation.workers import Job, Measurer, Sums, Workers
from osm_gym.graphs.type_graph import largest_by_type
from osm_gym.registry import make_policy
from osm_gym.support.arrays import Floats
from osm_gym.support.errors import InputError, check_choice
from osm_gym.support.progress import progress_bars
from osm_gym.support.streams import stream_key
from osm_gym.support.text import distinct, shorten
from osm_gym.support.version import __version__

_SAMPLED_TRIPS = 20_000


def _lp_bound(case: Case) -> float | None:
    problem = next((one for one in case.problems if one.reference == "natural-lp"), case.problem)
    return problem.model.lp_bound(problem)


def _heavy_weight(case: Case) -> float:
    """Return the most by which the luck of rare, heavy arrivals plausibly moves the total of a run on this case."""
    problem = case.problem
    graph = problem.graph
    rates = graph.rates
    if problem.rules.true_rates is not None:
        rates = true_period_rates(graph, problem.rules.true_rates).sum(axis=1)[: graph.n_types]
    elif problem.arrivals.log is not None:
        rates = np.maximum(rates, problem.arrivals.log.rates(graph))
    can_match = problem.model.most_room(graph)[graph.arrays.offline] > 0
    weights = largest_by_type(graph, graph.arrays.weight * can_match)
    return statistics.heavy_weight(weights, rates * case.episodes)


def _arrival_cautions(case: Case, in_detail: bool) -> list[str]:
    """Return a log's cautions or, for a user's fleet with no log, one about trips that episodes' ends cut off."""
    graph = case.problem.graph
    arrivals = case.problem.arrivals
    if case.log and arrivals.log:  # The first has the days that were fitted too, and the second only those played.
        return cautions.about_reading(case.log, graph) + cautions.about_time_away(arrivals.log, graph)
    if not graph.is_fleet or case.suite or not in_detail:
        return []
    count = min(case.episodes, 1 + int(_SAMPLED_TRIPS / max(arrivals.mean_length, 1)))
    sample = arrivals.draw(stream_key("time away"), 0, count)
    returning = time_away.comes_back(graph, sample.types)
    cure = "To model units that stay out, make the episode longer: multiply the rates and divide the durations alike."
    return time_away.about_cut_off(sample.times[returning], sample.durations[returning], cure)


@dataclass(frozen=True)
class _GraphRun:
    """The measurements on one graph: its optimum, its ceiling, and a cell for each policy."""

    name: str
    case: Case
    seed: int
    in_detail: bool  # False for one of a pool's many graphs, whose timelines and LP bound no report shows.
    keeps_decisions: bool
    cache: ResumeCache
    workers: Workers
    bars: Progress

    @cached_property
    def _traced(self) -> int:
        return traced_episodes(self.case.problem, self.case.episodes) if self.in_detail else 0

    @cached_property
    def _counted(self) -> int:
        return counted_episodes(self.case.problem, self.case.episodes) if self.in_detail else 0

    @cached_property
    def _kept(self) -> int:
        return self.case.episodes if self.keeps_decisions else dissected_episodes(self.case.problem, self._traced)

    @cached_property
    def _occupancy(self) -> Occupancy | None:
        """What to count of the offline vertices over an episode, or None if no report would show it."""
        occupancy = self.case.problem.model.occupancy
        is_shown = occupancy and (self.case.log is not None if occupancy.needs_log else self.in_detail)
        return occupancy if is_shown else None

    def _measure(self, what: str, problem: Problem, player: Measurer, identity: str | None) -> Sums:
        """Play all the episodes, or fetch their sums from the resume cache, and advance the progress bar."""
        episodes = self.case.episodes
        job = Job(
            problem.arrivals, player, self.seed, episodes, self._traced, self._occupancy, self._counted, self._kept
        )
        task = self.bars.tasks[0]
        done = task.completed
        self.bars.update(task.id, description=shorten(f"{self.name}: {what}", 50))
        play = partial(self.workers.run, job, lambda count: self.bars.advance(task.id, count / job.episodes))
        measured = self.cache.get(self.case, problem, job, identity, play)
        self.bars.update(task.id, completed=done + 1)
        return measured

    def _timeline(self, measured: Sums) -> Floats:
        return measured["timeline"] / self._traced if self._traced else np.zeros(0)

    @cached_property
    def _optimum(self) -> Sums:
        return self._measure("optimum", self.case.problem, self.case.problem.hindsight, "optimum")

    def cell(self, player: Player, problem: Problem) -> tuple[Cell, Play]:
        rollout = player.rollout(problem, self.seed)
        identity = rollout.identity if isinstance(rollout, Rollout) else getattr(player, "identity", None)
        measured = self._measure(player.record.name, problem, rollout, identity)
        decisions = {name: measured[name] for name in ("edges", "gains") if name in measured}
        measures = self._occupancy.measures if self._occupancy else ()
        cell = Cell(
            graph=self.name,
            policy=player.record.name,
            reference=problem.reference if player.uses_reference else None,
            extension=player.extension(problem),
            proven_ratio=player.proven_ratio(problem),
            skips=int(measured["skips"]),
            illegal_actions=int(measured["illegal"]),
            overruled=int(measured["overruled"]) if player.safe else None,
            seconds=float(measured["seconds"]),
            rewards=measured["totals"],
            mean_ratio=float(statistics.ratios(measured["totals"], self._optimum["totals"]).mean()),
            timeline=self._timeline(measured),
            **{name: measured[name] / self.case.episodes for name in measures},
            served=measured["served"] / self._counted if self._counted else np.zeros(0),
        )
        return cell, Play(problem, player, self.seed, self._kept, **decisions)

    def _ceiling(self) -> tuple[CeilingRecord | None, str]:
        """Return the ceiling, or None if there is none below 1, with a note on how it was found.

        It is measured on the run's own episodes, so that their luck cancels between it and the policies.
        """
        problem = self.case.problem
        ceiling = problem.model.ceiling(problem, self.seed, make_policy)
        if ceiling.bounds is None:
            return None, ceiling.reason
        totals = self._measure("ceiling", problem, ceiling.bounds, "ceiling")["totals"]
        value, low, high = statistics.ratio(totals[None], self._optimum["totals"])
        if value >= 1 and ceiling.method != "exact":
            return None, NO_LOWER
        return CeilingRecord(max(value, 0.0), max(low, 0.0), max(high, 0.0)), ceiling.reason

    def _watched(self) -> list[str]:
        graph = self.case.problem.graph
        return [graph.offline_labels[vertex] for vertex in self._occupancy.watched(graph)] if self._occupancy else []

    def _types(self) -> TypesRecord:
        graph = self.case.problem.graph
        arrived = self._optimum["arrived"] / self._counted
        return TypesRecord(list(graph.type_labels), (graph.degrees > 0).tolist(), self._counted, arrived)

    def graph(self, *, with_ceiling: bool) -> GraphRecord:
        case = self.case
        graph = case.problem.graph
        ceiling, note = self._ceiling() if with_ceiling else (None, None)
        place_values = self._optimum.get("place_values", np.zeros(0)) / case.episodes
        watched = self._watched()
        own_fields = case.problem.model.record_fields(case.problem, watched)
        of_model = case.problem.model.cautions(case.problem) if self.in_detail else []
        warnings = [*graph.cautions, *of_model, *_arrival_cautions(case, self.in_detail)]
        watched_on_log = watched if self._occupancy and self._occupancy.needs_log else []
        return GraphRecord(
            name=self.name,
            description=graph.describe().removeprefix(f"{graph.name}: "),
            fingerprint=graph.fingerprint,
            origin=dict(case.origin) if case.origin else None,
            rules=case.stored_rules,
            objects=case.objects,
            episodes=case.episodes,
            seed=self.seed,
            lp_bound=_lp_bound(case) if self.in_detail else None,
            mean_arrivals=int(self._optimum["arrivals"]) / case.episodes,
            optima=self._optimum["totals"],
            traced=self._traced,
            timeline=self._timeline(self._optimum),
            arrivals_digest=case.problem.arrivals.fingerprint,
            suite=case.suite,
            part=case.part,
            ceiling=ceiling,
            ceiling_note=note,
            log=None if case.log is None else log_record(case.log, graph, case.fit, watched_on_log, place_values),
            heavy_weight=_heavy_weight(case),
            exact=case.problem.hindsight.exact,
            varied=case.varied,
            types=self._types() if self._counted else None,
            cautions=list(dict.fromkeys(warnings)),
            **own_fields,
        )


_version_of = cache(importlib.metadata.version)  # Reading them takes longer than a small comparison.


def _versions() -> dict[str, str]:
    libraries = ["gymnasium", "numba", "numpy", "scipy"]
    libraries += [name for name in ("torch", "stable_baselines3", "sb3_contrib") if name in sys.modules]
    versions = {name: _version_of(name) for name in libraries}
    return {"osm-gym": __version__, "python": platform.python_version(), **versions}


def _seeds(cases: list[Case], settings: Settings) -> Iterator[int]:
    """Yield the seed of each case. In a pool each graph has its own.

    Graphs of equal rates and seed get equal arrivals, which would make a pool's interval too narrow. The pools of
    `vary` do share their seeds, so that the points of a curve differ by less luck.
    """
    seen: Counter[tuple[object, ...]] = Counter()
    for case in cases:
        key = case.suite, case.name if case.suite else case.problem.graph.fingerprint
        seen[case.pool, key] += 1
        yield stream_key("pooled", settings.seed, *key, seen[case.pool, key]) if settings.pooled else settings.seed


def _objection(player: Player, problems: list[Problem]) -> str | None:
    """Return why a player cannot play a case, if so. It may object to only one of the references, as `+safe` does."""
    try:
        return next(filter(None, map(player.objection, problems)), None)
    except InputError as error:  # A model whose spaces do not fit.
        if player.record.from_all:
            return str(error)
        raise


class Sweep:
    """A comparison that is ready to run. The constructor checks that the policies can play the graphs.

    The finished cells stay in the cache until `resume_cache.discard()` is called.
    """

    def __init__(
        self, cases: list[Case], players: list[Player], settings: Settings, suites: Sequence[SuiteRecord] = ()
    ) -> None:
        self.cases = cases
        self.players = players
        self._settings = settings
        self._suites = list(suites)
        reserved = (
            [POOLED, *dict.fromkeys(case.pool for case in cases if case.varied), *(suite.name for suite in suites)]
            if settings.pooled
            else []
        )
        names = distinct([*reserved, *(case.name for case in cases)])[len(reserved) :]
        self._left_out: list[Omission] = []
        self._cells = {name: self._cells_to_run(name, case) for name, case in zip(names, cases, strict=True)}
        if settings.focus is not None:
            self._check_focus(settings.focus)
        self.resume_cache = ResumeCache()
        self.plays: dict[CellKey, Play] = {}  # Filled by `run`.

    def _cells_to_run(self, name: str, case: Case) -> list[tuple[Player, Problem]]:
        """Return the player and the problem of each cell of a case, and note the policies that are left out."""
        cells = []
        for player in self.players:
            if player.record.group in case.unsuited:
                continue
            problems = case.problems if player.uses_reference else case.problems[:1]
            if not (objection := _objection(player, problems)):
                cells += [(player, problem) for problem in problems]
            elif player.record.from_all:
                self._left_out.append(Omission(name, player.record.name, objection))
            else:
                raise InputError(f"{player.record.name} cannot run on {name}: {objection}")
        if not cells:
            last = self._left_out[-1]
            raise InputError(f"None of the policies can run on {name}. {last.policy} cannot: {last.reason}")
        return cells

    def _check_focus(self, focus: str) -> None:
        groups = {player.record.name: player.record.group for player in self.players}
        check_choice("focus", focus, list(dict.fromkeys(groups.values())))
        if not any(player.record.group == focus for cells in self._cells.values() for player, _ in cells):
            reason = next((f" {one.reason}" for one in self._left_out if groups[one.policy] == focus), "")
            raise InputError(f"The focus {focus} plays on none of the graphs, so choose another.{reason}")

    def run(self, workers: Workers, progress: bool, *, keeps_decisions: bool = False) -> Record:
        """Play every cell. With `keeps_decisions`, `plays` gets the decisions of all episodes, not just of a few."""
        settings = self._settings
        sizes = Counter(case.pool for case in self.cases)
        graphs, cells = [], []
        with progress_bars(progress) as bars:
            # Each cell has an equal share of the bar, and so have each graph's optimum and ceiling.
            bars.add_task("", total=sum(1 + settings.ceiling + len(own) for own in self._cells.values()))
            for name, case, seed in zip(self._cells, self.cases, _seeds(self.cases, settings), strict=True):
                in_detail = not settings.pooled or sizes[case.pool] == 1
                run = _GraphRun(name, case, seed, in_detail, keeps_decisions, self.resume_cache, workers, bars)
                for player, problem in self._cells[name]:
                    cell, play = run.cell(player, problem)
                    cells.append(cell)
                    self.plays[cell.key] = play
                graphs.append(run.graph(with_ceiling=settings.ceiling))
        policies = [player.record for player in self.players]
        return Record(settings, _versions(), graphs, policies, cells, self._left_out, self._suites)
