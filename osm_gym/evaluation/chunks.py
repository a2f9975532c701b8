"""A cell's episodes, cut into chunks that threads or a cluster play. The cuts never depend on who plays them."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from osm_gym.arrivals.episodes import Episodes, episode_key
from osm_gym.arrivals.process import ArrivalProcess
from osm_gym.engine.rollout import Rollout
from osm_gym.evaluation.record import TIMELINE, Settings
from osm_gym.evaluation.stepping import SteppedRollout
from osm_gym.offline.optimum import Hindsight
from osm_gym.support.arrays import Floats
from osm_gym.support.threads import results_in_order, thread_map

_ARRIVALS_A_CHUNK = 200_000
_TASKS_IN_FLIGHT = 1024


class Job:
    """The optimum or one policy, on one graph."""

    def __init__(
        self, arrivals: ArrivalProcess, player: Hindsight | Rollout | SteppedRollout, settings: Settings
    ) -> None:
        self.arrivals, self.player, self.settings = arrivals, player, settings

    def chunks(self) -> Iterator[tuple[int, int]]:
        """The first episode of each, and their number. The traced episodes have chunks of their own."""
        episodes, traced = self.settings.episodes, self.settings.traced
        size = max(1, int(_ARRIVALS_A_CHUNK / max(self.arrivals.mean_length, 1)))
        for first, end in ((0, traced), (traced, episodes)):
            # Short runs are cut finer to keep every core busy. A model prefers whole batches.
            step = (
                max(size, 128 * (size > 16))
                if isinstance(self.player, SteppedRollout)
                else min(size, (end - first) // 16 + 1)
            )
            yield from ((at, min(step, end - at)) for at in range(first, end, step))


def _up_to(episodes: Episodes, moment: float) -> Episodes:
    early = episodes.times <= moment
    return Episodes(
        np.concatenate([[0], np.cumsum(early)])[episodes.start], episodes.types[early], episodes.times[early]
    )


def play_chunk(job: Job, chunk: tuple[int, int]) -> dict[str, Any]:
    first, count = chunk
    episodes, traced = job.arrivals.draw(episode_key(job.settings.seed), first, count), first < job.settings.traced
    timeline: Floats = np.zeros(len(TIMELINE))
    if isinstance(job.player, Hindsight):
        if traced:
            timeline += [job.player.optima(_up_to(episodes, moment)).sum() for moment in TIMELINE]
        return {"totals": job.player.optima(episodes), "timeline": timeline, "arrivals": len(episodes.types)}
    began = time.perf_counter()
    outcome = job.player.play(episodes, first, traced)
    seconds = time.perf_counter() - began
    if traced:
        timeline += [outcome.gains[episodes.times <= moment].sum() for moment in TIMELINE]
    counts = {"skips": outcome.skips.sum(), "illegal": outcome.illegal.sum(), "seconds": seconds}
    return {"totals": outcome.rewards, "timeline": timeline, **counts}


def _keep(job: Job) -> Job:
    return job


@dataclass(frozen=True)
class Workers:
    jobs: int
    executor: Any = None

    def _results(self, job: Job) -> Iterator[dict[str, Any]]:
        if isinstance(job.player, SteppedRollout):  # It may keep state, and torch has its own threads.
            return map(partial(play_chunk, job), job.chunks())
        if self.executor is None:
            return thread_map(partial(play_chunk, job), job.chunks(), self.jobs)
        submit, shared = self.executor.submit, job
        if hasattr(self.executor, "scatter"):
            # On Dask the job travels once. As a task, and not as scattered data, it outlives a lost worker.
            submit = partial(submit, pure=False)
            shared = submit(_keep, job)
        return results_in_order(partial(submit, play_chunk, shared), job.chunks(), _TASKS_IN_FLIGHT)

    def run(self, job: Job, advance: Callable[[int], None]) -> dict[str, Any]:
        """Each episode's total, the mean timeline, and the sums of the chunks' counts."""
        totals = []
        sums: dict[str, Any] = {}
        for result in self._results(job):
            totals.append(result["totals"])
            sums = {name: sums.get(name, 0) + value for name, value in result.items() if name != "totals"}
            advance(len(result["totals"]))
        return sums | {"totals": np.concatenate(totals), "timeline": sums["timeline"] / job.settings.traced}
