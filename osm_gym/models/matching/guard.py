"""The guard behind `+safe`, which gives any policy Regularized Greedy's guarantee.

An action's score is its gain less what it takes from the potential Φ. The paper shows that the drift
D(t) = ∂Φ/∂t + Σ_i λ_i · (type i's best score) is never negative. Every policy earns, in expectation, Φ(0) plus ∫ D dt
less the scores that it gives up. So the guard keeps an account, which earns a lower bound on ∫ D dt. An action costs
the best score minus its own, and one that the account cannot pay for is replaced by the best.

Finding D takes a pass over all the edges, so it is done now and then, at a checkpoint. A match never raises a score, so
the scores at the end of an interval are a lower bound for all of it.

The guard is this project's own. It rests on Sections 3.1 to 3.3 and Appendix D of <https://arxiv.org/abs/2410.06868>.
"""

import copy
import math
from typing import Any, NamedTuple

import numpy as np

from osm_gym.engine.hooks import Hooks, Pair
from osm_gym.engine.policy import SAFE_SUFFIX, Guarantee, Policy
from osm_gym.engine.problem import Problem
from osm_gym.engine.program import Program, followed_by
from osm_gym.engine.state import SKIP, Arrival, State, elapsed, gain
from osm_gym.engine.view import ViewFunctions, WrappedView, view_followed_by
from osm_gym.graphs.type_graph import GraphArrays
from osm_gym.models.matching.potential.choice import POTENTIAL_PROOFS, best_unweighted, best_weighted
from osm_gym.models.matching.potential.support import Potential, Support, lean_support_of, new_potential
from osm_gym.models.matching.potential.terms import alpha_beta, reset_potential, update_potential, x_loss, y_loss
from osm_gym.support.arrays import Floats, Ints
from osm_gym.support.compiled import inline
from osm_gym.support.streams import Stream

# The entries of the account. PHI_TAKEN is what matches took from Φ since the last checkpoint, minus Φ at that time.
BALANCE, SPENT, X, Y, PHI_TAKEN, LAST_CHECKPOINT, CHECKPOINTS = range(7)
_INTERVAL = 1 / 32  # The time after which a checkpoint may be due. The bound loosens over longer intervals.
_MAX_CHECKPOINTS = 256  # Per episode. A policy that is always short of credit would ask for one at every arrival.


class GuardMemory(NamedTuple):
    potential: Potential
    account: Floats
    overruled: Ints  # One number: the actions overruled in this episode.


def safe_ratio(problem: Problem) -> float | None:
    """Return the ratio that a guarded policy is proven to have on this problem, or None if no proof applies."""
    return max((proof.ratio for proof in POTENTIAL_PROOFS if not proof.unmet(problem)), default=None)


def safe_objection(problem: Problem) -> str | None:
    """Return the reason why no policy can be guarded on this problem, or None if any can."""
    if safe_ratio(problem):
        return None
    lack = POTENTIAL_PROOFS[-1].unmet(problem)
    return f"+safe rests on Regularized Greedy's guarantee, which needs {lack}. Change that, or leave +safe out."


def _new_memory(plan: Support) -> GuardMemory:
    return GuardMemory(new_potential(plan), np.zeros(CHECKPOINTS + 1), np.zeros(1, np.int64))


@inline
def _start(plan: Support, memory: GuardMemory, rng: Stream) -> None:
    reset_potential(plan, memory.potential)
    alpha, beta = alpha_beta(plan.theta, 0.0)
    account = memory.account
    account[:] = 0
    account[X], account[Y] = plan.sums
    account[PHI_TAKEN] = -alpha * account[X] - beta * account[Y]
    memory.overruled[0] = 0


@inline
def _update(graph: GraphArrays, state: State, plan: Support, memory: GuardMemory, offline: int, old_bar: float) -> None:
    update_potential(plan, memory.potential, state, offline, old_bar)


@inline
def _best(
    graph: GraphArrays, state: State, plan: Support, potential: Potential, type_index: int, alpha: float, beta: float
) -> int:
    if plan.weighted:
        return best_weighted(graph, state, plan, potential, type_index, alpha, beta)
    return best_unweighted(graph, state, plan, potential, type_index, alpha, beta)


@inline
def _terms(
    graph: GraphArrays, state: State, plan: Support, potential: Potential, edge: int
) -> tuple[float, float, float]:
    """Return an action's gain, and what it takes from X and from Y."""
    if edge == SKIP:
        return 0.0, 0.0, 0.0
    offline = graph.offline[edge]
    weight = graph.weight[edge]
    from_y = y_loss(plan, potential, state, offline, weight)
    return gain(graph, state, edge), x_loss(plan, state, offline, weight), from_y


@inline
def _score(terms: tuple[float, float, float], alpha: float, beta: float) -> float:
    return terms[0] - alpha * terms[1] - beta * terms[2]


@inline
def _mean_alpha_beta(theta: float, since: float, until: float) -> tuple[float, float]:
    """Return the means of α and β between two times.

    They follow from the equations α' = −k β / θ and β' = α + (1 / θ + k) β − 1 of the paper's Section 3.1, where
    k = 1 − ln(1 − θ).
    """
    old_alpha, old_beta = alpha_beta(theta, since)
    alpha, beta = alpha_beta(theta, until)
    k = 1 - math.log(1 - theta)
    mean_beta = theta / k * (old_alpha - alpha) / (until - since)
    return 1 + (beta - old_beta) / (until - since) - (1 / theta + k) * mean_beta, mean_beta


@inline
def _credit_drift(
    graph: GraphArrays, state: State, plan: Support, memory: GuardMemory, time: float, phi: float
) -> None:
    """Credit the account with a lower bound on the drift since the last checkpoint."""
    account = memory.account
    scores = 0.0
    alpha, beta = _mean_alpha_beta(plan.theta, account[LAST_CHECKPOINT], time)
    for type_index in range(len(graph.rate)):
        edge = _best(graph, state, plan, memory.potential, type_index, alpha, beta)
        scores += graph.rate[type_index] * _score(_terms(graph, state, plan, memory.potential, edge), alpha, beta)
    account[BALANCE] += max(phi + account[PHI_TAKEN] + (time - account[LAST_CHECKPOINT]) * scores, 0.0)
    account[PHI_TAKEN] = -phi
    account[LAST_CHECKPOINT] = time
    account[CHECKPOINTS] += 1


@inline
def _checkpoint_is_due(account: Floats, time: float, cost: float) -> bool:
    interval = time - account[LAST_CHECKPOINT]
    if cost > account[BALANCE]:
        return interval > 1e-9 and account[CHECKPOINTS] < _MAX_CHECKPOINTS * (1 + 3 * time) / 4
    # Otherwise it is due if the balance would run out at twice the rate of spending so far.
    return interval > _INTERVAL and account[BALANCE] * time <= 2 * account[SPENT] * (1 - time)


@inline
def _settle(graph: GraphArrays, state: State, plan: Support, memory: GuardMemory, arrival: Arrival, edge: int) -> int:
    """Return `edge`, which is free or SKIP, if the account can pay for it, and otherwise the best action."""
    account = memory.account
    time = elapsed(state, arrival.time)
    alpha, beta = alpha_beta(plan.theta, time)
    best = _best(graph, state, plan, memory.potential, arrival.type, alpha, beta)
    terms = _terms(graph, state, plan, memory.potential, edge)
    best_terms = terms if best == edge else _terms(graph, state, plan, memory.potential, best)
    cost = max(_score(best_terms, alpha, beta) - _score(terms, alpha, beta), 0.0)
    if _checkpoint_is_due(account, time, cost):
        _credit_drift(graph, state, plan, memory, time, alpha * account[X] + beta * account[Y])
    if cost > account[BALANCE]:
        edge = best
        terms = best_terms
        cost = 0.0
        memory.overruled[0] += 1
    account[BALANCE] -= cost
    account[SPENT] += cost
    account[X] -= terms[1]
    account[Y] -= terms[2]
    account[PHI_TAKEN] += alpha * terms[1] + beta * terms[2]
    return edge


_HOOKS = Hooks(_start, _update, settle=_settle)


class Guarded(Policy):
    """A policy that plays as `policy` does, except where that would lose Regularized Greedy's guarantee.

    It makes the same random choices as `policy`.
    """

    proofs = POTENTIAL_PROOFS
    uses_reference = True
    safe = True

    def __init__(self, policy: Policy) -> None:
        super().__init__(greedy=policy.greedy)
        self.name, self.version_name = policy.name, policy.version_name
        self.policy = copy.copy(policy)
        self.policy.greedy = False  # The guard applies `self.greedy` instead.

    @property
    def guarantee(self) -> Guarantee:  # type: ignore[override]
        return Guarantee(self.proofs[0].ratio, "wherever Regularized Greedy's holds", self.policy.guarantee.source)

    @property
    def label(self) -> str:
        return super().label + SAFE_SUFFIX

    def objection(self, problem: Problem) -> str | None:
        return self.policy.checked_objection(problem) or safe_objection(problem)

    def extension(self, problem: Problem) -> str | None:
        """Say only that the policy has handed over to a rival, since the guard brings a proof of its own."""
        return self.policy.extension(problem) if self.policy._hands_over(problem) else None

    def explain(self, problem: Problem, state: State, memory: Pair, arrival: Arrival) -> list[dict[str, Any]]:
        return self.policy.explain(problem, state, memory[0], arrival)

    @staticmethod
    def overrulings(memory: Pair) -> Ints:
        return memory[1].overruled

    def stream(self, seed: int) -> int:
        return self.policy.stream(seed)

    def program(self, problem: Problem, seed: int) -> Program:
        self._check(problem)
        plan = lean_support_of(problem)
        return followed_by(self.policy.program(problem, seed), self.greedy, _HOOKS, plan, _new_memory(plan))


class GuardedView(WrappedView):
    """A view whose actions the guard may overrule, even with a vertex that is not on a shortlist."""

    @property
    def functions(self) -> ViewFunctions:  # type: ignore[override]
        return view_followed_by(self.inner.functions, _HOOKS)

    def plan(self, problem: Problem) -> Pair:
        return self.inner.lean_plan(problem), lean_support_of(problem)

    def memory(self, plan: Pair) -> Pair:
        return self.inner.memory(plan[0]), _new_memory(plan[1])

    def action_for(self, problem: Problem, memory: Pair, offline: int) -> int | None:
        return self.inner.action_for(problem, memory[0], offline)

    def overruled(self, memory: Pair) -> int:
        return int(Guarded.overrulings(memory)[0])
