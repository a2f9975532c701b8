"""How far an episode has come, and when its prices are fitted again."""

from osm_gym.engine.remaining_rates import RemainingRates
from osm_gym.engine.state import Arrival, State, elapsed
from osm_gym.support.arrays import Floats
from osm_gym.support.compiled import inline

BEFORE_START = Arrival(-1, 0.0)  # For a fit made before the episode, when even the first turn is still to come.
GRADING = 1.5  # Prices move fastest near the end, so slices and refits are closer there.


@inline
def progress(remaining: RemainingRates, state: State, arrival: Arrival) -> float:
    """Return the share of the expected arrivals that has gone by or, under ordered arrivals, that of the turns."""
    return (arrival.type + 1) / remaining.ahead.shape[1] if remaining.ordered else elapsed(state, arrival.time)


@inline
def refit_is_due(last_due: Floats, now: float, refits: int, grading: float) -> bool:
    """Return whether the progress `now` has passed another of the bounds 1 − (1 − k / refits) ^ grading.

    It updates `last_due`, whose two numbers are 0 at the start: how many bounds have been passed, and the progress
    below which the next cannot be.
    """
    if now < last_due[1] or refits == 0:
        return False
    before = last_due[0]
    last_due[0] = passed = min(int(refits * (1 - (1 - now) ** (1 / grading))), refits - 1)
    last_due[1] = 1 - (1 - (passed + 1) / refits) ** grading
    return passed > before
