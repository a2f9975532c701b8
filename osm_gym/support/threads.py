"""A thread pool for kernels that release the GIL."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from osm_gym.support.errors import check_whole

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def count_jobs(jobs: int | None) -> int:
    if jobs is not None:
        return check_whole("jobs", jobs, 1, 4096)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def results_in_order(submit: Callable[[Item], Any], items: Iterable[Item], window: int) -> Iterator[Any]:
    """The results of the futures `submit(item)`, with at most `window` of them alive at a time."""
    pending: deque[Any] = deque()
    try:
        for item in items:
            pending.append(submit(item))
            if len(pending) >= window:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def thread_map(function: Callable[[Item], Outcome], items: Iterable[Item], jobs: int | None) -> Iterator[Outcome]:
    workers = count_jobs(jobs)
    if workers == 1:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(workers) as pool:
        yield from results_in_order(lambda item: pool.submit(function, item), items, 4 * workers)
