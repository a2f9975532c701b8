"""A cell's episodes, cut into chunks that threads or a cluster play. The cuts never depend on who plays them."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from osm_gym.arrivals.episodes import Episodes, episode_key
from osm_gym.arrivals.protocol import ArrivalProcess
from osm_gym.engine.rollout import Rollout
from osm_gym.evaluation.logged import full_counts
from osm_gym.offline.optimum import Hindsight
from osm_gym.players.stepping import SteppedRollout
from osm_gym.results.record import TIMELINE
from osm_gym.support.arrays import Floats

_ARRIVALS_A_CHUNK = 200_000

# A policy, the optimum, or a function that gives a bound for each episode.
Measurer = Rollout | SteppedRollout | Hindsight | Callable[[Episodes], Floats]


@dataclass(frozen=True)
class Job:
    arrivals: ArrivalProcess
    player: Measurer
    seed: int
    episodes: int
    traced: int = 0  # How many of the first episodes go into the timeline.

    def chunks(self) -> Iterator[tuple[int, int]]:
        """The first episode of each, and their number. The traced episodes have chunks of their own."""
        size = max(1, int(_ARRIVALS_A_CHUNK / max(self.arrivals.mean_length, 1)))
        for first, end in ((0, self.traced), (self.traced, self.episodes)):
            # Short runs are cut finer to keep every core busy. A model prefers whole batches.
            step = (
                max(size, 128 * (size > 16))
                if isinstance(self.player, SteppedRollout)
                else min(size, (end - first) // 16 + 1)
            )
            yield from ((at, min(step, end - at)) for at in range(first, end, step))


def _play(job: Job, player: Rollout | SteppedRollout, episodes: Episodes, first: int) -> dict[str, Any]:
    traced, logged = first < job.traced, job.arrivals.log is not None
    began = time.perf_counter()
    outcome = player.play(episodes, first, traced or logged)
    sums: dict[str, Any] = {"seconds": time.perf_counter() - began}
    sums |= {"skips": outcome.skips.sum(), "illegal": outcome.illegal.sum(), "overruled": outcome.overruled.sum()}
    if traced:
        sums["timeline"] = np.array([outcome.gains[episodes.times <= moment].sum() for moment in TIMELINE])
    if logged:
        sums["filled"] = full_counts(job.arrivals.graph, episodes, outcome.edges)
    return {"totals": outcome.rewards, **sums}


def play_chunk(job: Job, chunk: tuple[int, int]) -> dict[str, Any]:
    """Each episode's total under "totals". Everything else is a sum over the chunk."""
    (first, count), player = chunk, job.player
    episodes = job.arrivals.draw(episode_key(job.seed), first, count)
    if isinstance(player, Rollout | SteppedRollout):
        return _play(job, player, episodes, first)
    if not isinstance(player, Hindsight):
        return {"totals": player(episodes)}
    result = {"totals": player.optima(episodes), "arrivals": len(episodes.types)}
    if first < job.traced:
        result["timeline"] = np.array(
            [player.optima(episodes.only(episodes.times <= moment)).sum() for moment in TIMELINE]
        )
    return result
