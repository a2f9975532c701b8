"""The interface of a compiled policy."""

from typing import Any, ClassVar, NamedTuple

import numpy as np

from osm_gym.engine.agent import Agent
from osm_gym.engine.problem import Problem
from osm_gym.engine.program import Program
from osm_gym.engine.state import Arrival, State
from osm_gym.support.errors import InputError, check_flag
from osm_gym.support.streams import stream_key

GREEDY_SUFFIX = "+greedy"


class Guarantee(NamedTuple):
    """A proven competitive ratio, the model that it holds in, and the source of the algorithm."""

    ratio: float | None
    model: str
    source: str


class Policy:
    """The base of every compiled policy. With `greedy=True`, it takes the largest gain where it would skip."""

    name = "unnamed"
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
        return self.prepare(problem.known, np.random.default_rng(stream_key("preparation", seed, self.name)))

    def stream(self, seed: int) -> int:
        """The key of the policy's random choices during episodes."""
        return stream_key("policy", seed, self.name)

    def agent(self, env: Any, seed: int = 0) -> Agent:
        """A function from this environment's observations to actions."""
        return Agent(self, env, seed)

    def __repr__(self) -> str:
        return f"<Policy {self.label}>"
