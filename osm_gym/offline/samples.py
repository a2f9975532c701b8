"""Sample episodes, reduced to what the optimum needs: how often each type came."""

from collections.abc import Iterator

import numpy as np

from osm_gym.arrivals.models import RandomArrivals
from osm_gym.offline.matching.assignment import Assignment, solve_assignment, solve_counts
from osm_gym.support.arrays import Floats


def solved_samples(
    process: RandomArrivals, assignment: Assignment, prices: Floats, key: int, samples: range
) -> Iterator[float]:
    """Solves one more episode in `assignment` at each step, and yields its optimum.

    With capacities an episode can be far longer than the graph is large, so only its counts are drawn.
    """
    # Unlike a Generator, this class gives the same numbers under every version of NumPy.
    random = np.random.RandomState([key >> 32, key & 0xFFFFFFFF, samples.start])
    for sample in samples:
        counts = None if process.graph.unit_capacities else process.draw_counts(random)
        if counts is None:
            yield solve_assignment(assignment, prices, process.draw(key, sample, 1).types)
        else:
            assignment.types.spare[:] = counts
            yield solve_counts(assignment, prices, random.permutation(process.graph.n_types).astype(np.uint32))
