"""A view is what tells the environments apart: what they show of an arrival, and what an action means."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from osm_gym.engine.problem import Problem
from osm_gym.engine.state import Arrival, State
from osm_gym.graphs.type_graph import GraphArrays
from osm_gym.support.arrays import Masks, Singles
from osm_gym.support.compiled import inline

STOCHASTIC, BIPARTITE = "OnlineStochasticMatching-v0", "OnlineBipartiteMatching-v0"
CANDIDATES_V0, CANDIDATES_V1 = "OnlineStochasticMatchingCandidates-v0", "OnlineStochasticMatchingCandidates-v1"
NOBODY = -1  # The type of the arrival when there is none.
NO_EDGE = -2  # What an action stands for when it names nothing that the arrival could take.


@inline
def ignore_arrival(graph: GraphArrays, state: State, plan: Any, memory: Any, arrival: Arrival) -> None:
    pass


@inline
def _as_chosen(graph: GraphArrays, state: State, plan: Any, memory: Any, arrival: Arrival, edge: int) -> int:
    return edge


class Hooks(NamedTuple):
    """A view's `inline` functions."""

    start: Callable[..., None]  # (plan, memory), before an episode.
    update: Callable[..., None]  # (graph, state, plan, memory, offline, old_bar), after a match.
    write: Callable[..., None]  # (graph, state, plan, memory, arrival, floats, mask), into zeroed rows.
    edge_for: Callable[..., int]  # (graph, memory, type, action), for any action but the last.
    arrive: Callable[..., None] = ignore_arrival  # (graph, state, plan, memory, arrival), passed over or not.
    settle: Callable[..., int] = _as_chosen  # (graph, state, plan, memory, arrival, edge) has the last word on each.


class View:
    env_id: str
    hooks: Hooks
    observation_space: spaces.Space
    action_space: spaces.Discrete
    width: int  # Of the floats that `write` fills.
    reveals: str
    pass_over = False
    steady_info = False  # Whether `info` has the same keys at every step, all of them NumPy values.

    def plan(self, problem: Problem) -> Any:
        """What all the episodes on a problem share."""
        return ()

    def memory(self, plan: Any) -> Any:
        return ()

    def observation(self, floats: Singles, masks: Masks, types: np.ndarray) -> Any:
        """From one environment's rows, or from a batch of them. It may keep `floats`, and must copy the rest."""
        raise NotImplementedError

    def gains(self, floats: Singles) -> Singles:
        """For a batch, in proportion to the gain of each action but the last."""
        raise NotImplementedError

    def action_for(self, problem: Problem, memory: Any, offline: int) -> int | None:
        """The action that takes this offline vertex now, if there is one."""
        return offline

    def overruled(self, memory: Any) -> int:
        """How many choices `settle` has replaced in this episode."""
        return 0
