"""Sample episodes, reduced to what the optimum needs: how often each type came."""

from collections.abc import Iterator

import numpy as np

from osm_gym.arrivals.process import ArrivalProcess
from osm_gym.offline.matching.assignment import Assignment, solve_assignment, solve_counts
from osm_gym.support.arrays import Floats, Ints


def _draw_counts(process: ArrivalProcess, random: np.random.RandomState) -> Ints:
    if process.model == "poisson":
        return random.poisson(process.graph.rates)
    lengths = np.diff(np.ceil(process.law.pace * process.law.length)).astype(np.int64)
    periods = zip(lengths, process.graph.period_rates.T, strict=True)
    return np.sum([random.multinomial(length, rates / rates.sum()) for length, rates in periods if length], axis=0)


def solved_samples(
    process: ArrivalProcess, assignment: Assignment, prices: Floats, key: int, samples: range
) -> Iterator[float]:
    """Solves one more episode in `assignment` at each step, and yields its optimum.

    With capacities an episode can be far longer than the graph is large, so only its counts are drawn.
    """
    if process.graph.unit_capacities or process.model not in ("poisson", "fixed"):
        for sample in samples:
            yield solve_assignment(assignment, prices, process.draw(key, sample, 1).types)
        return
    # Unlike a Generator, this class gives the same numbers under every version of NumPy.
    random = np.random.RandomState([key >> 32, key & 0xFFFFFFFF, samples.start])
    for _ in samples:
        assignment.types.spare[:] = _draw_counts(process, random)
        yield solve_counts(assignment, prices, random.permutation(process.graph.n_types).astype(np.uint32))
