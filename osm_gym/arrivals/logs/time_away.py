"""Checks on a log's durations: outliers that would distort their mean, and trips that run past their episode."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from osm_gym.arrivals.logs.options import DAY_SECONDS
from osm_gym.arrivals.logs.times import numbered
from osm_gym.graphs.type_graph import NEVER, TypeGraph
from osm_gym.support.arrays import Flags, Floats, Indices
from osm_gym.support.limits import MAX_DAYS
from osm_gym.support.text import counted

if TYPE_CHECKING:
    from osm_gym.arrivals.logs.log import ArrivalLog

OVERLONG_NOTE = "left out of the mean durations"
_OVERLONG = 20  # A trip is overlong if it takes this many times as long as nine in ten do.
_ENOUGH_TRIPS = 3  # With so many, an origin's median shows whether long trips are usual there.
_MAX_CUT_OFF = 0.05
_EPISODE_DAYS = (7, 28, 91, 182, 364)


def overlong(log: ArrivalLog) -> Flags:
    """Flag the trips that are far longer than the rest, such as those of lost bikes, and any longer than a log may be.

    A trip is not flagged if trips like it are usual at its origin, as long stays are for one kind of patient.
    """
    durations = log.durations
    if durations is None:
        return np.zeros(log.n_arrivals, bool)
    possible = durations * (log.episode_seconds or 0) <= MAX_DAYS * DAY_SECONDS
    usual = durations[possible & (durations > 0)]
    if not len(usual):
        return ~possible & possible.any()
    flags = durations > _OVERLONG * np.quantile(usual, 0.9, method="inverted_cdf")
    origins = numbered([origin for origin, _ in log.pairs])[0][log.types] if log.pairs and flags.any() else log.types
    for origin in np.unique(origins[flags]):
        own = np.flatnonzero((origins == origin) & possible)
        if len(own) >= _ENOUGH_TRIPS:
            flags[own] &= durations[own] > _OVERLONG * np.quantile(durations[own], 0.5, method="lower")
    return flags | ~possible


def overlong_notes(log: ArrivalLog) -> list[str]:
    count = 0 if log.literal else int(overlong(log).sum())
    return [f"{counted(count, 'overlong trip')} {OVERLONG_NOTE}"] if count else []


def comes_back(graph: TypeGraph, types: Indices) -> Flags:
    """Flag the arrivals that a fleet could serve, and whose unit would then come back."""
    return np.append((graph.degrees > 0) & (graph.destination_vertices != NEVER), False)[types]


def about_cut_off(times: np.ndarray, durations: Floats, cure: str) -> list[str]:
    """Return a caution if the ends of episodes cut off more than a little of these trips' time."""
    total = durations.sum()
    share = np.maximum(times + durations - 1, 0).sum() / total if total else 0
    if round(share, 2) <= _MAX_CUT_OFF:
        return []
    return [
        f"{share:.0%} of the time that units are away is cut off by the ends of episodes. Every episode starts with "
        f"all units at home, so the figures overstate what they can serve. {cure}"
    ]


def enough_days(days: Floats, present: int) -> int:
    """Suggest an episode's length in days, above the `present` one, that would cut off little of trips this long."""
    needed = (days**2).sum() / (2 * max(days.sum(), 1e-30) * _MAX_CUT_OFF)
    return next((count for count in _EPISODE_DAYS if count >= needed and count > present), max(2 * present, 364))
