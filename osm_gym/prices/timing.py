"""How far an episode has come, and when its prices are fitted again."""

import numpy as np

from osm_gym.engine.remaining_rates import RemainingRates
from osm_gym.engine.state import Arrival, State, elapsed
from osm_gym.support.arrays import Floats
from osm_gym.support.compiled import inline

BEFORE_START = Arrival(-1, 0.0)  # For a fit made before the episode, when even the first turn is still to come.
_GRADING = 1.5  # Prices move fastest near the end, so slices and refits are closer there.


def graded_bounds(intervals: int) -> Floats:
    """The progress at which each of these intervals begins, and then 1."""
    return 1 - np.linspace(1, 0, intervals + 1) ** _GRADING


@inline
def progress(remaining: RemainingRates, state: State, arrival: Arrival) -> float:
    """The share of the turns, or else of the expected arrivals, that has gone by."""
    return (arrival.type + 1) / remaining.ahead.shape[1] if remaining.ordered else elapsed(state, arrival.time)


@inline
def refit_is_due(last_due: Floats, now: float, refits: int) -> bool:
    """Whether the progress `now` has passed another of the `graded_bounds(refits)`.

    `last_due` is two numbers, 0 at the start: the bounds passed so far, and a progress short of the next.
    """
    if now < last_due[1] or refits == 0:
        return False
    before = last_due[0]
    last_due[0] = passed = min(int(refits * (1 - (1 - now) ** (1 / _GRADING))), refits - 1)
    last_due[1] = 1 - (1 - (passed + 1) / refits) ** _GRADING
    return passed > before
