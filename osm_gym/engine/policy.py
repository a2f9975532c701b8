"""The interface of a compiled policy."""

import copy
import importlib
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from osm_gym.engine.problem import Problem
from osm_gym.engine.state import Arrival, State
from osm_gym.graphs.type_graph import GraphArrays
from osm_gym.support.compiled import inline
from osm_gym.support.errors import InputError, check_flag
from osm_gym.support.streams import Stream, stream_key

if TYPE_CHECKING:
    from osm_gym.engine.agent import Agent

GREEDY_SUFFIX = "+greedy"


@inline
def _no_start(plan: Any, memory: Any, rng: Stream) -> None:
    pass


@inline
def no_update(graph: GraphArrays, state: State, plan: Any, memory: Any, offline: int, old_bar: float) -> None:
    pass


def _import(module: str, name: str) -> Any:
    return getattr(importlib.import_module(module), name)


class _ByName:
    """Pickles a kernel as its name. Numba would send its bytecode, to be compiled again without the cache."""

    def __init__(self, function: Any) -> None:
        self._address = function.__module__, function.__name__

    def __reduce__(self) -> tuple[Any, ...]:
        return _import, self._address


def _portable(function: Any) -> Any:
    found = getattr(sys.modules.get(function.__module__), function.__name__, None)
    return _ByName(function) if found is function and function.__module__ != "__main__" else function


@dataclass(frozen=True)
class Program:
    """A policy made ready for one problem: up to three `inline` functions, and their data.

    decide(graph, state, plan, memory, arrival, rng) returns one of the arrival's free edges, or SKIP.
    start(plan, memory, rng) runs before each episode, and must reset all that `memory` remembers.
    update(graph, state, plan, memory, offline, old_bar) runs after each match.

    `plan` is shared between threads and is only read. Each thread gets its own copy of `memory`.
    """

    decide: Callable[..., int]
    plan: Any = ()
    memory: Any = ()
    start: Callable[..., None] = _no_start
    update: Callable[..., None] = no_update

    def fresh_memory(self) -> Any:
        return copy.deepcopy(self.memory)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Program":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Program, (_portable(self.decide), self.plan, self.memory, _portable(self.start), _portable(self.update))


class Guarantee(NamedTuple):
    """A proven competitive ratio, the model that it holds in, and the source of the algorithm."""

    ratio: float | None
    model: str
    source: str


class Policy:
    """The base of every compiled policy. With `greedy=True`, it takes the largest gain where it would skip."""

    name: str
    guarantee: ClassVar[Guarantee] = Guarantee(None, "none", "")
    uses_reference: ClassVar[bool] = False
    uses_type_graph: ClassVar[bool] = True  # False if it reads only the edges of the arrivals so far.
    uses_weights: ClassVar[bool] = False
    greedy: bool = False

    def __init__(self, *, greedy: bool = False) -> None:
        self.greedy = check_flag("greedy", greedy)

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Program:
        raise NotImplementedError

    def objection(self, problem: Problem) -> str | None:
        """Why the policy cannot run on this problem, and what to do about it."""
        return None

    def extension(self, problem: Problem) -> str | None:
        """How the policy is carried over to this problem, if that lies outside its definition."""
        if problem.graph.weighted and not self.uses_weights:
            return "does not compare gains, and treats every neighbour of positive gain as free"
        return None

    def explain(self, problem: Problem, state: State, memory: Any, arrival: Arrival) -> list[dict[str, Any]]:
        raise InputError(f"{self.name} does not explain its decisions. Use regularized-greedy.")

    @property
    def label(self) -> str:
        return self.name + GREEDY_SUFFIX * self.greedy

    def program(self, problem: Problem, seed: int) -> Program:
        if objection := self.objection(problem):
            raise InputError(f"{self.name} cannot run on {problem.graph.name}: {objection}")
        return self.prepare(problem, np.random.default_rng(stream_key("preparation", seed, self.name)))

    def stream(self, seed: int) -> int:
        """The key of the policy's random choices during episodes."""
        return stream_key("policy", seed, self.name)

    def agent(self, env: Any, seed: int = 0) -> "Agent":
        """A function from this environment's observations to actions."""
        from osm_gym.engine.agent import Agent

        return Agent(self, env, seed)

    def __repr__(self) -> str:
        return f"<Policy {self.label}>"
