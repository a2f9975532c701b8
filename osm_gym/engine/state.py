"""The state of an episode and the reward rule. Environments, agents and rollouts all go through these."""

from typing import NamedTuple

import numpy as np

from osm_gym.graphs.type_graph import GraphArrays
from osm_gym.support.arrays import Floats
from osm_gym.support.compiled import inline

SKIP = -1


class Arrival(NamedTuple):
    type: int
    time: float


class State(NamedTuple):
    held: Floats  # The weight that each offline vertex holds.
    bar: Floats  # The weight that an edge must exceed to gain anything there.
    free_disposal: bool


def new_state(n_offline: int, free_disposal: bool) -> State:
    return State(np.zeros(n_offline), np.zeros(n_offline), free_disposal)


@inline
def clear(state: State) -> None:
    state.held[:] = 0
    state.bar[:] = 0


@inline
def gain(graph: GraphArrays, state: State, edge: int) -> float:
    """The reward for matching along `edge` now."""
    return max(graph.weight[edge] - state.bar[graph.offline[edge]], 0.0)


@inline
def is_free(graph: GraphArrays, state: State, edge: int) -> bool:
    """Whether `edge` has positive gain. Only such edges may be matched."""
    return graph.weight[edge] > state.bar[graph.offline[edge]]


@inline
def bar_after(state: State, weight: float) -> float:
    return weight if state.free_disposal else np.inf


@inline
def hold(state: State, offline: int, weight: float) -> float:
    """Match `offline` by an edge of this weight. Returns the bar that it had before."""
    old_bar = state.bar[offline]
    state.held[offline], state.bar[offline] = weight, bar_after(state, weight)
    return old_bar


@inline
def just_closed(state: State, offline: int, old_bar: float, weight: float) -> bool:
    """Whether the match that raised the bar of `offline` took the last gain from its edge of this weight."""
    return (old_bar < weight) & (weight <= state.bar[offline])
