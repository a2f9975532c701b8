"""The random arrival models, and the kernel that draws from them."""

import math
from typing import NamedTuple

import numpy as np

from osm_gym.arrivals.episodes import Episodes
from osm_gym.support.arrays import Floats, Indices, Ints
from osm_gym.support.compiled import inline, kernel
from osm_gym.support.streams import Stream, shuffle, start_stream, uniform

MODELS = ("poisson", "fixed", "permutation", "ordered")
_POISSON, _FIXED, _PERMUTATION, _ORDERED = range(4)


class Law(NamedTuple):
    model: int
    total_rate: float
    length: int  # Of an episode, where that is not random.
    spacing: int  # How many evenly spaced arrivals fill [0, 1]. It follows the known rates, so it reveals nothing.
    pace: Floats  # The share of the rate that lies before each period, and then 1.
    rate: Floats
    keep: Floats  # Walker's alias table for each period: slot i gives type i with this chance, and otherwise alias[i].
    alias: Indices


def pace_of(totals: Floats) -> Floats:
    """From the expected arrivals of each period."""
    sums = np.concatenate([[0.0], np.cumsum(totals)])
    return sums / sums[-1]


def fixed_length(total_rate: float) -> int:
    return max(1, round(total_rate))


@kernel
def _fill_alias_table(keep: Floats, alias: Indices, light: Ints, heavy: Ints) -> None:
    next_heavy = 0
    for slot in light:
        # A heavy type that has given enough away turns light, and is topped up by the next one.
        while next_heavy < len(heavy) and slot != heavy[next_heavy]:
            donor = heavy[next_heavy]
            alias[slot] = donor
            keep[donor] -= 1 - keep[slot]
            if keep[donor] >= 1:
                break
            slot = donor
            next_heavy += 1


def new_law(model: str, period_rates: Floats, spacing: int) -> Law:
    """`period_rates` is types × periods."""
    (n_types, periods), rates = period_rates.shape, period_rates.sum(axis=1)
    by_period = np.ascontiguousarray(period_rates.T)
    totals = by_period.sum(axis=1)
    keep = by_period * (n_types / np.where(totals > 0, totals, 1))[:, None]
    alias = np.tile(np.arange(n_types, dtype=np.uint32), (periods, 1))
    for period in np.flatnonzero(totals):
        row = keep[period]
        _fill_alias_table(row, alias[period], np.flatnonzero(row < 1), np.flatnonzero(row >= 1))
    total_rate = float(rates.sum())
    length = fixed_length(total_rate) if model == "fixed" else n_types
    return Law(MODELS.index(model), total_rate, length, spacing, pace_of(totals), rates, keep.ravel(), alias.ravel())


@inline
def _draw_type(law: Law, period: int, rng: Stream) -> int:
    position = uniform(rng) * len(law.rate)
    slot = int(position)
    at = np.uint64(period * len(law.rate) + slot)
    return slot if position - slot < law.keep[at] else int(law.alias[at])


@inline
def _clock(law: Law, share: float, period: int) -> tuple[int, float]:
    """The period, from `period` on, and the time by which this share of the rate has gone by."""
    periods = len(law.pace) - 1
    if periods == 1:
        return 0, share
    while law.pace[period + 1] <= share:
        period += 1
    return period, (period + (share - law.pace[period]) / (law.pace[period + 1] - law.pace[period])) / periods


@inline
def _draw_poisson(law: Law, rng: Stream, episodes: Episodes, step: int) -> int:
    period, share = 0, -math.log(1 - uniform(rng)) / law.total_rate
    while share < 1:
        if step == len(episodes.types):
            return -1
        period, time = _clock(law, share, period)
        episodes.types[step], episodes.times[step] = _draw_type(law, period, rng), time
        step += 1
        share -= math.log(1 - uniform(rng)) / law.total_rate
    return step


@inline
def _draw_evenly_spaced(law: Law, rng: Stream, episodes: Episodes, step: int) -> int:
    if step + law.length > len(episodes.types):
        return -1
    period, types = 0, episodes.types[step : step + law.length]
    for position in range(law.length):
        period, time = _clock(law, position / law.length, period)
        types[position] = _draw_type(law, period, rng) if law.model == _FIXED else position
        episodes.times[step + position] = time if law.spacing == law.length else min(position / law.spacing, 1.0)
    if law.model == _PERMUTATION:
        shuffle(rng, types)
    return step + law.length


@inline
def _draw_in_turn(law: Law, rng: Stream, episodes: Episodes, step: int) -> int:
    for turn in range(len(law.rate)):
        if uniform(rng) < law.rate[turn]:
            if step == len(episodes.types):
                return -1
            episodes.types[step], episodes.times[step] = turn, turn / len(law.rate)
            step += 1
    return step


@kernel
def draw_into(law: Law, key: int, first: int, rng: Stream, episodes: Episodes) -> bool:
    """Fill `episodes` with the episodes of `key` from `first` on. False if they do not fit."""
    step = 0
    for index in range(len(episodes.start) - 1):
        start_stream(rng, key, first + index)
        if law.model == _POISSON:
            step = _draw_poisson(law, rng, episodes, step)
        elif law.model == _ORDERED:
            step = _draw_in_turn(law, rng, episodes, step)
        else:
            step = _draw_evenly_spaced(law, rng, episodes, step)
        if step < 0:
            return False
        episodes.start[index + 1] = step
    return True
