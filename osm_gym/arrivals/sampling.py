"""The kernel that draws episodes from the random arrival models."""

import math
from typing import NamedTuple

import numpy as np

from osm_gym.arrivals.episodes import Episodes
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.support.arrays import Floats, Indices, Ints
from osm_gym.support.compiled import inline, kernel
from osm_gym.support.streams import Stream, shuffle, start_stream, uniform

POISSON, FIXED, PERMUTATION, ORDERED = range(4)


class Sampler(NamedTuple):
    """What the kernel needs to draw from one arrival model."""

    model: int
    total_rate: float
    length: int  # The number of arrivals per episode, where that is not random.
    spacing: int  # How many evenly spaced arrivals fill [0, 1]. It follows the known rates, so it reveals nothing.
    pace: Floats  # The share of the rate that lies before each period, and then 1.
    rate: Floats
    keep: Floats  # Walker's alias table for each period: cell i gives type i with this chance, and otherwise alias[i].
    alias: Indices
    turns: int  # The graph's number of types. Unknown types come after the last turn, so that no other time moves.


def pace_of(totals: Floats) -> Floats:
    """Convert each period's expected arrivals to the share of them that comes before each period, and then 1."""
    sums = np.concatenate([[0.0], np.cumsum(totals)])
    return sums / sums[-1]


def has_fixed_length(model: int) -> bool:
    return model in (FIXED, PERMUTATION)


def _fixed_length(total_rate: float) -> int:
    return max(1, round(total_rate))


def mean_length(model: int, period_rates: Floats) -> float:
    """Return the mean number of arrivals per episode that a model draws at these rates."""
    total_rate = float(period_rates.sum(axis=1).sum())
    return {FIXED: _fixed_length(total_rate), PERMUTATION: len(period_rates)}.get(model, total_rate)


@kernel
def _fill_alias_table(keep: Floats, alias: Indices, light: Ints, heavy: Ints) -> None:
    next_heavy = 0
    for cell in light:
        # A heavy type that has given enough away turns light, and is topped up by the next one.
        while next_heavy < len(heavy) and cell != heavy[next_heavy]:
            donor = heavy[next_heavy]
            alias[cell] = donor
            keep[donor] -= 1 - keep[cell]
            if keep[donor] >= 1:
                break
            cell = donor
            next_heavy += 1


def new_sampler(model: int, period_rates: Floats, graph: TypeGraph) -> Sampler:
    """Build a sampler that draws at `period_rates`, types × periods. `graph` has the rates that policies know."""
    n_types, periods = period_rates.shape
    rates = period_rates.sum(axis=1)
    keep = period_rates.T.copy()
    totals = keep.sum(axis=1)
    keep *= (n_types / np.where(totals > 0, totals, 1))[:, None]
    alias = np.tile(np.arange(n_types, dtype=np.uint32), (periods, 1))
    for period in np.flatnonzero(totals):
        row = keep[period]
        _fill_alias_table(row, alias[period], np.flatnonzero(row < 1), np.flatnonzero(row >= 1))
    total_rate = float(rates.sum())
    return Sampler(
        model=model,
        total_rate=total_rate,
        length=_fixed_length(total_rate) if model == FIXED else n_types,
        spacing=graph.n_types if model == PERMUTATION else _fixed_length(float(graph.rates.sum())),
        pace=pace_of(totals),
        rate=rates,
        keep=keep.ravel(),
        alias=alias.ravel(),
        turns=graph.n_types,
    )


@inline
def _draw_type(sampler: Sampler, period: int, rng: Stream) -> int:
    position = uniform(rng) * len(sampler.rate)
    cell = int(position)
    at = np.uint64(period * len(sampler.rate) + cell)
    return cell if position - cell < sampler.keep[at] else int(sampler.alias[at])


@inline
def _clock(sampler: Sampler, share: float, period: int) -> tuple[int, float]:
    """Return the period, searching from `period` on, and the time by which this share of the rate has gone by."""
    periods = len(sampler.pace) - 1
    if periods == 1:
        return 0, share
    while sampler.pace[period + 1] <= share:
        period += 1
    return period, (
        period + (share - sampler.pace[period]) / (sampler.pace[period + 1] - sampler.pace[period])
    ) / periods


def evenly_paced_times(sampler: Sampler, count: int) -> Floats:
    """Return `count` times spaced as "fixed" arrivals are. Any beyond the expected number come at time 1."""
    shares = np.arange(min(count, sampler.spacing)) / sampler.spacing
    pace = sampler.pace
    period = np.searchsorted(pace, shares, side="right") - 1
    times = (period + (shares - pace[period]) / np.diff(pace)[period]) / (len(pace) - 1)
    return np.concatenate([times, np.ones(count - len(times))])


@inline
def _draw_poisson(sampler: Sampler, rng: Stream, episodes: Episodes, step: int) -> int:
    period = 0
    share = -math.log(1 - uniform(rng)) / sampler.total_rate
    while share < 1:
        if step == len(episodes.types):
            return -1
        period, time = _clock(sampler, share, period)
        episodes.types[step] = _draw_type(sampler, period, rng)
        episodes.times[step] = time
        step += 1
        share -= math.log(1 - uniform(rng)) / sampler.total_rate
    return step


@inline
def _draw_evenly_spaced(sampler: Sampler, rng: Stream, episodes: Episodes, step: int) -> int:
    if step + sampler.length > len(episodes.types):
        return -1
    period = 0
    types = episodes.types[step : step + sampler.length]
    for position in range(sampler.length):
        period, time = _clock(sampler, position / sampler.length, period)
        types[position] = _draw_type(sampler, period, rng) if sampler.model == FIXED else position
        episodes.times[step + position] = (
            time if sampler.spacing == sampler.length else min(position / sampler.spacing, 1.0)
        )
    if sampler.model == PERMUTATION:
        shuffle(rng, types)
    return step + sampler.length


@inline
def _draw_in_turn(sampler: Sampler, rng: Stream, episodes: Episodes, step: int) -> int:
    for turn in range(len(sampler.rate)):
        if uniform(rng) < sampler.rate[turn]:
            if step == len(episodes.types):
                return -1
            episodes.types[step] = turn
            episodes.times[step] = turn / sampler.turns
            step += 1
    return step


@kernel
def draw_into(sampler: Sampler, key: int, first: int, rng: Stream, episodes: Episodes) -> bool:
    """Fill `episodes` with the episodes of `key` from `first` on. Return False if they do not fit."""
    step = 0
    for index in range(len(episodes.start) - 1):
        start_stream(rng, key, first + index)
        if sampler.model == POISSON:
            step = _draw_poisson(sampler, rng, episodes, step)
        elif sampler.model == ORDERED:
            step = _draw_in_turn(sampler, rng, episodes, step)
        else:
            step = _draw_evenly_spaced(sampler, rng, episodes, step)
        if step < 0:
            return False
        episodes.start[index + 1] = step
    return True
