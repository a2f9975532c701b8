"""Views. A view defines what an environment shows of an arrival, and what an action means."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from osm_gym.engine.hooks import Hooks, Memory, Pair, Plan, paired
from osm_gym.engine.problem import Problem
from osm_gym.engine.state import Arrival, State
from osm_gym.engine.traits import MARKET_TRAITS, refusal
from osm_gym.graphs.type_graph import GraphArrays
from osm_gym.support.arrays import Masks, Singles
from osm_gym.support.compiled import inline

Padding = tuple[int, int]  # The numbers of types and of offline vertices.

MAIN = "OnlineStochasticMatching-v1"
MAIN_V0 = "OnlineStochasticMatching-v0"
BIPARTITE = "OnlineBipartiteMatching-v0"
CANDIDATES_V0 = "OnlineStochasticMatchingCandidates-v0"
CANDIDATES_V1 = "OnlineStochasticMatchingCandidates-v1"
FLEET = "OnlineStochasticMatchingFleet-v0"
NOBODY = -1  # The type of the arrival when there is none.
NO_EDGE = -2  # What an action stands for when it names nothing that the arrival could take.


class ViewFunctions(NamedTuple):
    """The `inline` functions of a view."""

    hooks: Hooks
    # `write` fills an observation's floats and its mask. They start as zeros, but for a 1 that allows the skip.
    write: Callable[[GraphArrays, State, Plan, Memory, Arrival, Singles, Masks], None]
    # `edge_for` is given a type and any action but the skip, and returns the edge that it stands for, or NO_EDGE.
    edge_for: Callable[[GraphArrays, Memory, int, int], int]


@functools.cache
def view_followed_by(functions: ViewFunctions, hooks: Hooks) -> ViewFunctions:
    """Return the view's functions with `hooks` called after its own. The plan and the memory become pairs."""
    first_hooks, first_write, first_edge_for = functions

    @inline
    def write(
        graph: GraphArrays, state: State, plan: Pair, memory: Pair, arrival: Arrival, floats: Singles, mask: Masks
    ) -> None:
        first_write(graph, state, plan[0], memory[0], arrival, floats, mask)

    @inline
    def edge_for(graph: GraphArrays, memory: Pair, type_index: int, action: int) -> int:
        return first_edge_for(graph, memory[0], type_index, action)

    return ViewFunctions(paired(first_hooks, hooks), write, edge_for)


class View:
    """The base of every view. A model lists its own in `Model.views`."""

    env_id: str
    functions: ViewFunctions
    supports: frozenset[str] = MARKET_TRAITS
    observation_space: spaces.Space
    action_space: spaces.Discrete
    width: int  # The number of floats that `write` fills.
    reveals: str  # What it shows of an arrival: "types", "edges" or "features".
    options: tuple[str, ...] = ()  # The keywords that its constructor takes.
    shows_lp = True
    takes_any_graph = False  # Whether its spaces are the same for all graphs. If not, it is made for one problem.
    pads = False  # Whether a batch of several graphs may take this view from its first graph's model.
    default_graph: str | None = None  # With None, the default graph of `load_graph` is used.
    optimum_is_optional = False  # If so, `info` has the optimum only with `optimum=True`, since it is slow.
    pass_over = False  # Whether arrivals that leave no choice are settled without a step.
    steady_info = False  # Whether `info` has the same keys at every step, with its numbers as NumPy values.

    @classmethod
    def objection(cls, problem: Problem) -> str | None:
        """Return why the environment cannot play this problem, or None if it can."""
        return refusal(problem.traits, cls.supports, "environment")

    def check(self, problem: Problem) -> None:
        """Raise an error if the spaces have no room for this problem."""

    def plan(self, problem: Problem) -> Plan:
        """Return the data that all the episodes on a problem share."""
        return ()

    def lean_plan(self, problem: Problem) -> Plan:
        """Return the plan for a batch with only this problem, which may have its own Numba type and less to compile."""
        return self.plan(problem)

    def memory(self, plan: Plan) -> Memory:
        return ()

    def observation(self, floats: Singles, masks: Masks, types: np.ndarray) -> Any:
        """Build an observation from one environment's rows, or from a batch of them.

        The observation may keep `floats`, but must copy `masks`, which the next step overwrites.
        """
        raise NotImplementedError

    def gains(self, floats: Singles) -> Singles:
        """Return, for a batch of rows, numbers in proportion to the gain of each action but the skip."""
        raise NotImplementedError

    def action_for(self, problem: Problem, memory: Memory, offline: int) -> int | None:
        """Return the action that takes this offline vertex now, or None if there is none."""
        return offline

    def overruled(self, memory: Memory) -> int:
        """Return how many choices `settle` has replaced in this episode."""
        return 0


class WrappedView(View):
    """A view that does what the `inner` one does, apart from what a subclass overrides."""

    def __init__(self, inner: View) -> None:
        self.inner = inner
        self.env_id = inner.env_id
        self.observation_space = inner.observation_space
        self.action_space = inner.action_space
        self.width = inner.width
        self.reveals = inner.reveals
        self.shows_lp = inner.shows_lp
        self.pass_over = inner.pass_over
        self.steady_info = inner.steady_info

    @property
    def functions(self) -> ViewFunctions:  # type: ignore[override]
        """The inner view's functions. They are not stored, since a copy of a compiled function is compiled again."""
        return self.inner.functions

    def objection(self, problem: Problem) -> str | None:  # type: ignore[override]
        return self.inner.objection(problem)

    def check(self, problem: Problem) -> None:
        self.inner.check(problem)

    def plan(self, problem: Problem) -> Plan:
        return self.inner.plan(problem)

    def memory(self, plan: Plan) -> Memory:
        return self.inner.memory(plan)

    def observation(self, floats: Singles, masks: Masks, types: np.ndarray) -> Any:
        return self.inner.observation(floats, masks, types)

    def gains(self, floats: Singles) -> Singles:
        return self.inner.gains(floats)

    def action_for(self, problem: Problem, memory: Memory, offline: int) -> int | None:
        return self.inner.action_for(problem, memory, offline)
