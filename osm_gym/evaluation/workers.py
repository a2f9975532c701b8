"""Who plays a job's chunks: this process's threads, an executor, or a Dask cluster."""

import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from functools import partial
from typing import Any, Protocol

import numpy as np

from osm_gym.evaluation.chunks import Job, play_chunk
from osm_gym.players.stepping import SteppedRollout
from osm_gym.support.errors import InputError
from osm_gym.support.threads import count_jobs, results_in_order, thread_map

_TASKS_IN_FLIGHT = 1024
_SECONDS_A_LOOK = 1.0
_SECONDS_WITHOUT_WORKERS = 20


class DaskClient(Protocol):
    """What is used of a `dask.distributed.Client`."""

    def submit(self, func: Any, *args: Any, **kwargs: Any) -> Any: ...
    def nthreads(self) -> Any: ...


def _keep(job: Job) -> Job:
    return job


class _WatchedTask:
    """A Dask future that does not wait in silence for workers that are not there."""

    def __init__(self, client: Any, *task: Any) -> None:
        self._client, self._future = client, client.submit(*task, pure=False)
        self.cancel = self._future.cancel

    def result(self) -> Any:
        deserted_since = None
        while True:
            try:
                return self._future.result(_SECONDS_A_LOOK)
            except TimeoutError:
                if self._future.done():
                    return self._future.result()
            if self._client.nthreads():
                deserted_since = None
            elif deserted_since is None:
                deserted_since = time.monotonic()
                warnings.warn("The Dask cluster has no workers. Waiting for one to join.", stacklevel=1)
            # A cluster that has asked a batch queue for workers may rightly wait for hours.
            elif time.monotonic() - deserted_since > _SECONDS_WITHOUT_WORKERS and not self._expects_workers():
                raise InputError(
                    f"The Dask cluster has had no workers for {_SECONDS_WITHOUT_WORKERS} seconds. Start one with "
                    f"`dask worker {self._client.scheduler.address}`, and run this again."
                )

    def _expects_workers(self) -> bool:
        return bool(getattr(self._client.cluster, "plan", None))


class Workers:
    def __init__(self, jobs: int | None, executor: Executor | DaskClient | None = None) -> None:
        if executor is not None and not hasattr(executor, "submit"):
            raise InputError("executor must have a submit method. Give a dask.distributed.Client, not its address.")
        self._jobs, self._executor = count_jobs(jobs), executor

    def _results(self, job: Job) -> Iterator[dict[str, Any]]:
        executor: Any = self._executor
        if isinstance(job.player, SteppedRollout):  # It may keep state, and torch has its own threads.
            return map(partial(play_chunk, job), job.chunks())
        if executor is None:
            return thread_map(partial(play_chunk, job), job.chunks(), self._jobs)
        if not hasattr(executor, "nthreads"):
            return results_in_order(partial(executor.submit, play_chunk, job), job.chunks(), _TASKS_IN_FLIGHT)
        # On Dask the job travels once. As a task, and not as scattered data, it outlives a lost worker.
        shared = executor.submit(_keep, job, pure=False)
        return results_in_order(partial(_WatchedTask, executor, play_chunk, shared), job.chunks(), _TASKS_IN_FLIGHT)

    def run(self, job: Job, advance: Callable[[int], None]) -> dict[str, Any]:
        """Each episode's total, and the sums of all else that the chunks counted."""
        totals = []
        sums: dict[str, Any] = {}
        for result in self._results(job):
            totals.append(result["totals"])
            sums |= {name: sums.get(name, 0) + value for name, value in result.items() if name != "totals"}
            advance(len(result["totals"]))
        return sums | {"totals": np.concatenate(totals)}
