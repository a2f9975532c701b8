"""A compiled policy behind the guard: what `+safe` makes of it."""

import copy
import functools
from typing import Any

from osm_gym.engine.choices import largest_gain
from osm_gym.engine.guarantee import Guarantee
from osm_gym.engine.hooks import Decide, Pair, paired
from osm_gym.engine.policy import SAFE_SUFFIX, Policy
from osm_gym.engine.problem import Problem
from osm_gym.engine.program import Program, is_legal
from osm_gym.engine.state import SKIP, Arrival, State
from osm_gym.graphs.type_graph import GraphArrays
from osm_gym.guard.account import GUARD_HOOKS, guard_memory, guard_plan, safe_objection, settle
from osm_gym.potential.choice import POTENTIAL_PROOFS
from osm_gym.support.arrays import Ints
from osm_gym.support.compiled import inline
from osm_gym.support.streams import Stream


@functools.cache
def _guarded(decide: Decide, greedy: bool) -> Decide:
    @inline
    def decide_safely(graph: GraphArrays, state: State, plan: Pair, memory: Pair, arrival: Arrival, rng: Stream) -> int:
        edge = decide(graph, state, plan[0], memory[0], arrival, rng)
        if greedy and edge == SKIP:
            edge = largest_gain(graph, state, arrival.type, rng)
        if not is_legal(graph, state, arrival.type, edge):
            edge = SKIP
        return settle(graph, state, plan[1], memory[1], arrival, edge)

    return decide_safely


class Guarded(Policy):
    """Plays as `policy` does, with its random choices, except where that would lose Regularized Greedy's guarantee."""

    proofs = POTENTIAL_PROOFS
    uses_reference = True
    safe = True

    def __init__(self, policy: Policy) -> None:
        super().__init__(greedy=policy.greedy)
        self.name, self.version_name = policy.name, policy.version_name
        self.policy = copy.copy(policy)
        self.policy.greedy = False  # `self.greedy` has taken it over.

    @property
    def guarantee(self) -> Guarantee:  # type: ignore[override]
        return Guarantee(self.proofs[0].ratio, "wherever Regularized Greedy's holds", self.policy.guarantee.source)

    @property
    def label(self) -> str:
        return super().label + SAFE_SUFFIX

    def objection(self, problem: Problem) -> str | None:
        return self.policy.checked_objection(problem) or safe_objection(problem)

    def extension(self, problem: Problem) -> str | None:
        return None

    def explain(self, problem: Problem, state: State, memory: Any, arrival: Arrival) -> list[dict[str, Any]]:
        return self.policy.explain(problem, state, memory[0], arrival)

    @staticmethod
    def overrulings(memory: Pair) -> Ints:
        return memory[1].overruled

    def stream(self, seed: int) -> int:
        return self.policy.stream(seed)

    def program(self, problem: Problem, seed: int) -> Program:
        self._check(problem)
        inner = self.policy.program(problem, seed)
        plan = guard_plan(problem)
        hooks = paired(inner.hooks, GUARD_HOOKS)
        decide = _guarded(inner.decide, self.greedy)
        return Program(decide, (inner.plan, plan), (inner.memory, guard_memory(plan)), hooks.start, hooks.update)
