"""From the labels of periods to their order."""

import re

import numpy as np

from osm_gym.graphs.labels import WHOLE, plain_id
from osm_gym.support.arrays import Floats
from osm_gym.support.errors import InputError, warn_of_guess
from osm_gym.support.limits import check_size


def in_period_order(labels: list[str], rates: Floats, *, listed: bool = False) -> Floats:
    """Sort the columns of `rates`, which have these labels. A numbered period that is left out has no arrivals.

    Columns keep their order unless they are numbered. So do periods that were `listed` in rows, as first seen,
    unless they differ only in their digits, as "p2" and "p10" or "08:00" and "09:00" do.
    """
    if any(re.fullmatch(r"(grand )?total|sum|all", label, re.IGNORECASE) for label in labels):
        raise InputError("The rates have a total among their periods. Remove it.")
    if not all(map(WHOLE.fullmatch, labels)):
        if listed and len({re.sub(r"[0-9]+", "0", label) for label in labels}) == 1:
            digits = [[float(part) for part in re.findall(r"[0-9]*\.?[0-9]+", label)] for label in labels]
            return rates[:, sorted(range(len(labels)), key=digits.__getitem__)]
        return rates
    numbers = np.array([int(plain_id(label)) for label in labels])
    steps = set(np.diff(np.sort(numbers)).tolist())
    if 0 in steps:
        raise InputError("The rates name one period twice. Give each period one column.")
    if listed and numbers.min() > 1:
        warn_of_guess(
            f"The episode starts with period {numbers.min()}. If earlier ones are empty, list one with rate 0."
        )
    if steps <= {1} or (len(steps) == 1 and not listed):
        return rates[:, np.argsort(numbers)]
    span = int(numbers.max() - numbers.min()) + 1
    check_size("The rates", periods=span, matrix_cells=span * len(rates))
    whole = np.zeros((len(rates), span))
    whole[:, numbers - numbers.min()] = rates
    warn_of_guess(
        f"The rates name {len(labels):,} of the {span:,} periods from {numbers.min()} to {numbers.max()}. "
        "The others were given no arrivals; number the periods 0, 1, 2, ... if there are no others."
    )
    return whole
