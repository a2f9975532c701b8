"""A cache of finished cells, which are kept until the whole result is in hand, so that an interrupted run resumes."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from osm_gym.engine.problem import Problem
from osm_gym.evaluation.cases import Case
from osm_gym.evaluation.workers import Job, Sums
from osm_gym.models.matching.lp.reference import listing_digest
from osm_gym.support.cache import CacheEntry

# The rules that may be objects. A digest of what they decide stands for them in the key.
_DIGESTED = {"arrivals", "true_rates", "reference"}


@functools.cache
def _package_stamp() -> str:
    """Return a digest of the source, since the version stays the same when osm-gym is edited or updated from git."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def _problem_key(case: Case, problem: Problem) -> tuple[Any, ...]:
    graph = problem.graph
    labels = ascii((graph.type_labels, graph.offline_labels)).encode()
    matrix = problem.x.tobytes() if problem.reference == "matrix" else b""
    rules = case.stored_rules | {"reference": problem.reference}
    return graph.fingerprint, listing_digest(graph), hashlib.sha256(labels + matrix).hexdigest(), rules


class ResumeCache:
    """The cache entries of one run."""

    def __init__(self) -> None:
        self._entries: list[CacheEntry] = []
        self._problem_key = functools.cache(_problem_key)

    def get(self, case: Case, problem: Problem, job: Job, identity: str | None, play: Callable[[], Sums]) -> Sums:
        """Return a job's sums from the cache, or else call `play` and store them.

        `identity` must be equal only for players that act alike. Without one, nothing is cached.
        """
        if identity is None or not job.arrivals.resumable or not _DIGESTED.issuperset(case.objects):
            return play()
        details = job.traced, job.occupancy is not None, job.counted, job.kept
        played = job.arrivals.fingerprint, job.seed, job.episodes, details
        entry = CacheEntry("unfinished", _package_stamp(), self._problem_key(case, problem), played, identity)
        self._entries.append(entry)
        if (measured := entry.load()) is None:
            entry.store(measured := play())
        return measured

    def discard(self) -> None:
        """Delete the entries that this run has read or written."""
        for entry in self._entries:
            entry.discard()
