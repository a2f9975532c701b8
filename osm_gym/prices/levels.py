"""An offline vertex as mean-field sees it: a chain of levels, each with a chance and a price.

Level 0 is the vertex's last place, and a match moves it one level down. Where there are more places than levels, a
level stands for a block of them. Others see only the chance that the vertex is open, and its mean price if it is.
"""

from typing import NamedTuple

import numpy as np

from osm_gym.support.arrays import Floats, Indices, Ints, signed
from osm_gym.support.compiled import inline, kernel

_MAX_LEVELS = 16


class Levels(NamedTuple):
    """The vertices at one moment of a pass."""

    start: Indices  # Vertex j has the levels from start[j] on.
    used: Ints  # How many of them are in use.
    block: Floats
    chance: Floats  # By level, as is the price.
    price: Floats
    open: Floats  # By vertex, as is the mean price.
    mean_price: Floats


@inline
def divide(places: int) -> tuple[int, float]:
    """The number of levels, and the places in each. The top level is centred on the next place."""
    return min(places, _MAX_LEVELS), max((places - 0.5) / (_MAX_LEVELS - 0.5), 1.0)


@kernel
def divide_all(levels: Levels, places: Ints) -> None:
    for offline in range(len(places)):
        levels.used[offline], levels.block[offline] = divide(places[offline])


def new_levels(places: Ints) -> Levels:
    start = np.concatenate([[0], np.cumsum(np.minimum(places, _MAX_LEVELS))]).astype(np.uint32)
    chance, price = np.zeros((2, start[-1]))
    block, is_open, mean_price = np.zeros((3, len(places)))
    levels = Levels(start, np.zeros(len(places), np.int64), block, chance, price, is_open, mean_price)
    divide_all(levels, places)
    return levels


@inline
def top_level(levels: Levels, offline: int) -> int:
    return signed(levels.start[offline]) + levels.used[offline] - 1


@inline
def price_of_place(prices: Floats, levels: Levels, offline: int, place: float) -> float:
    """Between the `prices` of two levels. Place 1 is the last to be taken."""
    top = levels.used[offline] - 1
    position = min(max((place - 0.5) / levels.block[offline] - 0.5, 0.0), top)
    first = signed(levels.start[offline])
    level = int(position)
    low = prices[first + level]
    return low + (position - level) * (prices[first + min(level + 1, top)] - low)


@inline
def summarise_levels(levels: Levels, offline: int) -> None:
    """Work out what other vertices see."""
    total = value = 0.0
    for level in range(np.uint64(levels.start[offline]), np.uint64(top_level(levels, offline) + 1)):
        chance = levels.chance[level] + 1e-100  # A vertex that is sure to be full still needs a price.
        total += chance
        value += chance * levels.price[level]
    levels.open[offline] = min(total, 1.0)
    levels.mean_price[offline] = value / total if total else np.inf
