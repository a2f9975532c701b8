"""One graph of a comparison: its optimum, its ceiling, and a cell for each policy."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from osm_gym.arrivals.protocol import ORDERED
from osm_gym.ceiling import NO_LOWER, ceiling_of
from osm_gym.engine.problem import Problem
from osm_gym.engine.rollout import Rollout
from osm_gym.evaluation.cases import Case
from osm_gym.evaluation.chunks import Job, Measurer
from osm_gym.evaluation.logged import log_record
from osm_gym.players.making import Player
from osm_gym.results import statistics
from osm_gym.results.record import CeilingRecord, Cell, GraphRecord
from osm_gym.support.arrays import Floats

# Above this, the LP is not solved only to report its bound.
_EDGES_FOR_A_BOUND = 200_000
_MAX_TRACED, _MAX_TRACED_ARRIVALS = 200, 2_000_000

# Plays a job, given its name for the progress bar, its problem, and its identity for the cache.
Runner = Callable[[str, Case, Problem, Job, str | None], dict[str, Any]]


def _lp_bound(case: Case) -> float | None:
    """The LP bounds the expected optimum only if the arrivals follow the very law that it was solved for."""
    problem = next((form for form in case.problems if form.reference == "natural-lp"), case.problem)
    is_bound = problem.arrivals.traits <= {ORDERED}
    worth_solving = problem.has_lp or problem.graph.n_edges <= _EDGES_FOR_A_BOUND
    return problem.lp.upper_bound if is_bound and worth_solving else None


@dataclass(frozen=True)
class Measuring:
    name: str
    case: Case
    seed: int
    in_detail: bool  # False for one of a pool's many graphs, whose timelines and LP bound no report shows.
    run: Runner

    @cached_property
    def _traced(self) -> int:
        """Each traced episode costs ten more optima. A log's days are few and unlike, so all may be traced."""
        arrivals, episodes = self.case.problem.arrivals, self.case.episodes
        wanted = episodes // 20 if arrivals.log is None else episodes
        affordable = int(_MAX_TRACED_ARRIVALS / max(arrivals.mean_length, 1))
        return max(1, min(wanted, affordable, _MAX_TRACED)) * self.in_detail

    def _measure(self, what: str, problem: Problem, player: Measurer, identity: str | None) -> dict[str, Any]:
        job = Job(problem.arrivals, player, self.seed, self.case.episodes, self._traced)
        return self.run(f"{self.name}: {what}", self.case, problem, job, identity)

    def _timeline(self, measured: dict[str, Any]) -> Floats:
        return measured["timeline"] / self._traced if self._traced else np.zeros(0)

    @cached_property
    def _optimum(self) -> dict[str, Any]:
        return self._measure("optimum", self.case.problem, self.case.problem.hindsight, "optimum")

    def cell(self, player: Player, problem: Problem) -> Cell:
        name, rollout = player.record.name, player.rollout(problem, self.seed)
        measured = self._measure(
            name, problem, rollout, rollout.identity if isinstance(rollout, Rollout) else player.identity
        )
        return Cell(
            graph=self.name,
            policy=name,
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
            filled=measured.get("filled", np.zeros(0)) / self.case.episodes,
        )

    def _ceiling(self) -> tuple[CeilingRecord | None, str]:
        """It is measured on the run's own episodes, so that their luck cancels between it and the policies."""
        problem = self.case.problem
        ceiling = ceiling_of(problem, self.seed)
        if ceiling.bounds is None:
            return None, ceiling.reason
        totals = self._measure("ceiling", problem, ceiling.bounds, "ceiling")["totals"]
        value, low, high = statistics.ratio(totals[None], self._optimum["totals"])
        if value >= 1 and ceiling.method != "exact":
            return None, NO_LOWER
        return CeilingRecord(max(value, 0.0), max(low, 0.0), max(high, 0.0)), ceiling.reason

    def graph(self, *, with_ceiling: bool) -> GraphRecord:
        case, graph, played = self.case, self.case.problem.graph, self.case.problem.arrivals.log
        ceiling, note = self._ceiling() if with_ceiling else (None, None)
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
            arrivals_digest=case.arrivals_digest,
            suite=case.suite,
            part=case.part,
            ceiling=ceiling,
            ceiling_note=note,
            log=None if played is None or case.log is None else log_record(played, case.log, graph, case.fit),
        )
