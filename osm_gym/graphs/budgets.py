"""The checks of a graph's budgets, and how many matches each budget is worth."""

import numpy as np

from osm_gym.graphs.labels import Labels
from osm_gym.graphs.validation import one_each
from osm_gym.support.arrays import Floats, Indices, Ints
from osm_gym.support.errors import InputError

CRUMB = 1e-14  # A remainder of at most this share of a budget is rounding, and counts as spent.
MAX_MATCHES = 1e15  # Counts of matches stop here, so that they stay whole numbers.
_MAX_BUDGET = 1e30  # Observations hold budgets as 32-bit floats.


def cannot_have_both(other: str) -> InputError:
    return InputError(
        f"A graph cannot have both budgets and {other}. Leave out one of them. "
        "To leave a table's budget column unused, give --columns budget= (None in Python)."
    )


def checked_budgets(values: object, labels: Labels, capacities: Ints, *, is_fleet: bool) -> Floats:
    """Return a budget for each offline vertex, or raise an error if one is not valid or the graph cannot have any."""
    if is_fleet or (capacities != 1).any():
        raise cannot_have_both("durations" if is_fleet else "capacities")
    budgets = one_each("budgets", "offline vertices", values, len(labels))
    for wrong in np.flatnonzero(~((budgets >= 0) & (budgets <= _MAX_BUDGET))).tolist():
        found = "missing" if np.isnan(budgets[wrong]) else f"{budgets[wrong]:g}"
        raise InputError(
            f"The budget of offline vertex {labels[wrong]} is {found}. Give it a number from 0 to {_MAX_BUDGET:g}."
        )
    if not budgets.any():
        raise InputError("Every budget is 0, so nothing could ever be matched. Give at least one positive budget.")
    return budgets + 0.0  # This turns -0.0 into 0.0, which has another fingerprint.


def largest_gains(budgets: Floats, offline: Indices, bids: Floats) -> Floats:
    """Return the most that one match can spend at each vertex, or 1 where nothing can be spent."""
    largest = np.zeros(len(budgets))
    np.maximum.at(largest, offline, np.minimum(bids, budgets[offline]))
    return np.where(largest > 0, largest, 1.0)


def matches_to_spend(budgets: Floats, gains: Floats) -> Ints:
    """Return how many matches of these gains it takes to spend each budget."""
    return np.minimum(np.ceil((budgets - CRUMB * budgets) / gains), MAX_MATCHES).astype(np.int64)
