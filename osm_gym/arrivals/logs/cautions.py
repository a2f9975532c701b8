"""Warnings about features of a log that would distort a forecast or a ratio, but are not errors."""

from collections.abc import Mapping, Sequence

import numpy as np

from osm_gym.graphs.labels import near_label
from osm_gym.support.arrays import Ints
from osm_gym.support.text import counted, shorten

_MIN_DISTORTION = 0.05  # The least relative change in the mean arrivals per day that is worth a warning.
_STRAY_DENSITY = 0.1  # Stray days have less than this share of the usual arrivals.
_MAX_STRAY_SHARE = 0.25
_MIN_UNKNOWN_SHARE = 0.1
_MAX_CHECKED_LABELS = 20


def examples(labels: Sequence[str]) -> str:
    shown = ", ".join(repr(shorten(label, 30)) for label in labels[:3])
    return f"{shown}, …" if len(labels) > 3 else shown


def _main_stretch(counts: Ints) -> slice:
    """Return the days that remain once nearly empty ends are cut, if those hold few arrivals and distort the mean."""
    ordered = np.sort(counts)
    usual = ordered[np.searchsorted(ordered.cumsum(), counts.sum() / 2)]  # The day of the median arrival.
    excess = np.append(0, np.cumsum(counts - _STRAY_DENSITY * usual))
    stop = int((excess - np.minimum.accumulate(excess)).argmax())
    main = slice(int(excess[:stop].argmin()), stop)
    few = counts[main].sum() >= (1 - _MAX_STRAY_SHARE) * counts.sum()
    distorting = counts.mean() <= (1 - _MIN_DISTORTION) * counts[main].mean()
    return main if few and distorting else slice(0, len(counts))


def _seem_closed(days: Sequence[str], counts: Ints) -> bool:
    """Return whether more days are empty than chance would explain, or the empty days are whole days of the week."""
    chance = np.exp(-counts.mean())
    expected = len(counts) * chance
    weekdays = np.array(days, "datetime64[D]").astype(np.int64) % 7
    weekly = len(counts) > 7 and not np.isin(weekdays[counts == 0], weekdays[counts > 0]).any()
    return weekly or (counts == 0).sum() > expected + 2 * np.sqrt(expected * (1 - chance))


def about_days(days: Sequence[str], counts: Ints, *, may_skip: bool) -> list[str]:
    """Return warnings about stray dates and closed days, given the number of arrivals on each day.

    `may_skip` says whether single days can be left out, which is not so within a long episode.
    """
    if not counts.any():
        return []
    cautions = []
    main = _main_stretch(counts)
    kept = counts[main]
    if len(kept) < len(counts):
        flags = [f"--since {days[main.start]}"] if main.start else []
        if main.stop < len(days):
            flags.append(f"--until {np.datetime64(days[main.stop - 1]) + 1}")
        cautions.append(
            f"stray dates add {counted(len(counts) - len(kept), 'day')} with only "
            f"{counted(counts.sum() - kept.sum(), 'arrival')}, which cuts the mean from {kept.mean():,.4g} to "
            f"{counts.mean():,.4g} per day. To leave them out, give {' '.join(flags)} (since= and until= in Python)."
        )
    empty = np.flatnonzero(kept == 0)
    if may_skip and len(empty) >= _MIN_DISTORTION * len(kept) and _seem_closed(days[main], kept):
        cautions.append(
            f"{len(empty):,} of {len(kept):,} days are empty, such as {days[main][empty[0]]}. They count as days "
            f"without demand, which cuts the mean from {kept[kept > 0].mean():,.4g} to {kept.mean():,.4g} per day. "
            "If they were closed or not recorded, give --skip-empty-days (skip_empty_days=True in Python)."
        )
    return cautions


def _typo_hint(unknown: Sequence[str], known: Sequence[str]) -> str:
    for label in unknown[:_MAX_CHECKED_LABELS]:
        if near := near_label(label, known):
            return f" Is {shorten(label, 30)!r} meant to be {shorten(near, 30)!r}?"
    return ""


def about_types(unknown: Sequence[str], count: int, total: int, known: Sequence[str]) -> list[str]:
    """Return a warning if the labels that the graph lacks are common, or one looks like a typo.

    `unknown` lists those labels, the commonest first. They have `count` of the `total` arrivals.
    """
    hint = _typo_hint(unknown, known)
    if not unknown or not (hint or count >= _MIN_UNKNOWN_SHARE * total):
        return []
    return [
        f"{count:,} of {total:,} arrivals are of types that the graph lacks ({examples(unknown)}). "
        f"They have no neighbours, so rates and ratios leave them out.{hint}"
    ]


def about_respellings(respellings: Mapping[str, str]) -> list[str]:
    """Return a warning if some of a log's labels were taken for labels of the graph with other zeros."""
    if not respellings:
        return []
    return [
        f"{examples(list(respellings))} taken for the graph's {examples(list(respellings.values()))}, since only "
        "their zeros differ. If those are other places, add them to the graph."
    ]


def about_destinations(outside: Sequence[str], known: Sequence[str]) -> list[str]:
    """Return a warning if a destination that the graph lacks looks like a typo."""
    hint = _typo_hint(outside, known)
    return [f"units never come back from destinations that the graph lacks.{hint}"] if hint else []
