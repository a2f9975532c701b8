"""The trial in which a policy with fitted prices plays its rivals, so that a fit that has gone wrong is not used.

The episodes are drawn from the known rates, on a stream of their own. The outcome depends on the problem alone, and
never on a run's seed or episodes. docs/prices.md gives the method.
"""

import copy
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from osm_gym.arrivals.process import arrival_process
from osm_gym.arrivals.protocol import ORDERED
from osm_gym.authoring import Policy, Problem, Program
from osm_gym.engine.rollout import Rollout
from osm_gym.graphs.type_graph import TypeGraph, best_weights
from osm_gym.support.arrays import Flags, Floats
from osm_gym.support.streams import stream_key

from .re_solve import ReSolve

_KEY = stream_key("price check")
_TOLERANCE = 0.004  # The share of the reward by which a policy may trail, and still keep its own prices.
_LEVEL = 0.999
_FIRST_ARRIVALS, _MAX_ARRIVALS = 4_000, 128_000
_FIRST_EPISODES, _MAX_FIRST_ARRIVALS = 8, 2_000_000  # Very long episodes vary little, so fewer of them will do.
_FEW_ARRIVALS = 5  # A trial may miss types that it expects this few times.
_RAISED_RATE, _RAISED_EPISODES = 0.5, 16  # Such types are also played at this total rate, in at least so many episodes.


class Rival(NamedTuple):
    """A policy that can take over, and the phrase in which a report says that it has."""

    policy: Policy
    phrase: str


def _rare_types(graph: TypeGraph, episodes: int) -> Flags:
    """Flag the heaviest types, as far as they are together too rare to be seen in so few episodes."""
    heaviest = best_weights(graph)
    order = np.argsort(-heaviest)
    return (np.cumsum(graph.rates[order]) < _FEW_ARRIVALS / episodes)[np.argsort(order)]


def _shared_rewards(problem: Problem) -> dict[object, Floats]:
    """Return an empty store for `Problem.derived`, in which all the trials on a problem keep a rival's rewards."""
    return {}


class _Trial:
    """Policies that play the same episodes, in rounds that each double the number of episodes."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._length = max(problem.arrivals.mean_length, 1)
        fewest = min(_FIRST_EPISODES, max(int(_MAX_FIRST_ARRIVALS / self._length), 2))
        self._first = max(math.ceil(_FIRST_ARRIVALS / self._length), fewest)
        self._rollouts: dict[Policy, Rollout] = {}
        self._own_rewards: dict[object, Floats] = {}

    def _rollout(self, policy: Policy) -> Rollout:
        if policy not in self._rollouts:
            self._rollouts[policy] = Rollout(policy, self._problem, 0)
        return self._rollouts[policy]

    def _rewards(self, policy: Policy, count: int) -> Floats:
        # The checked policies share their rivals, and re-solve can be slow, so its episodes are played only once.
        is_shared = isinstance(policy, ReSolve)
        known, key = (self._problem.derived(_shared_rewards), policy.name) if is_shared else (self._own_rewards, policy)
        rewards = known.get(key, np.zeros(0))
        if (done := len(rewards)) < count:
            episodes = self._problem.arrivals.draw(_KEY, done, count - done)
            rewards = known[key] = np.append(rewards, self._rollout(policy).play(episodes, done).rewards)
        return rewards[:count]

    def _rare_lead(self, holder: Policy, rival: Policy, count: int) -> float:
        """Estimate the holder's lead per episode on the types too rare for `count` episodes, at raised rates."""
        graph = self._problem.graph
        is_rare = _rare_types(graph, count)
        total = graph.rates[is_rare].sum()
        if not total:
            return 0.0
        factor = max(_RAISED_RATE / total, 1)
        model = "ordered" if ORDERED in self._problem.traits else "poisson"
        arrivals = arrival_process(graph, model, graph.period_rates * np.where(is_rare, factor, 1)[:, None])
        played = max(self._first, _RAISED_EPISODES)
        episodes = arrivals.draw(_KEY, 0, played)
        own, other = (self._rollout(policy).play(episodes, 0, trace=True).gains for policy in (holder, rival))
        return max(float((own - other) @ is_rare[episodes.types]), 0) / (played * factor)

    def beats(self, rival: Policy, holder: Policy) -> bool:
        """Tell whether the rival leads by more than the tolerance.

        It plays until the rival is sure to lead, or sure to lead by less than twice the tolerance, or the arrivals run
        out. The holder is credited with the rare and heavy arrivals for which it may be waiting.
        """
        count = self._first
        while True:
            own = self._rewards(holder, count)
            leads = self._rewards(rival, count) - own
            tolerance = _TOLERANCE * own.mean()
            noise = stdtrit(count - 1, _LEVEL) * leads.std(ddof=1) / math.sqrt(count)
            if leads.mean() <= min(tolerance, 2 * tolerance - noise):
                return False
            is_last = count * self._length >= _MAX_ARRIVALS
            needed = tolerance if is_last else max(tolerance, noise)
            if leads.mean() > needed and leads.mean() - self._rare_lead(holder, rival, count) > needed:
                return True
            if is_last:
                return False
            count *= 2


@dataclass(frozen=True)
class _Check:
    """The trial of one class of policy, as a key of `Problem.derived`, so that it is played once per problem."""

    kind: type
    policy: "CheckedPolicy" = field(compare=False)

    def __call__(self, problem: Problem) -> Rival | None:
        own = copy.copy(self.policy)
        own.checks = own.greedy = False
        rivals = own.rivals(problem)
        trial = _Trial(problem)
        winner = next((rival for rival in rivals if trial.beats(rival.policy, own)), None)
        if winner is None:
            return None
        # A second fit keeps more of the policy's character, so it is preferred unless it loses too.
        best = own.second_fit(problem)
        for rival in rivals[rivals.index(winner) :]:
            best = rival if trial.beats(rival.policy, best.policy) else best
        return best


class CheckedPolicy(Policy):
    """The base of the policies that hand over to a rival where their own prices lose to it in a trial."""

    checks = True

    def own_program(self, problem: Problem) -> Program:
        """Return the program that plays with the policy's own prices."""
        raise NotImplementedError

    def rivals(self, problem: Problem) -> list[Rival]:
        """Return the policies that this one must keep up with."""
        raise NotImplementedError

    def second_fit(self, problem: Problem) -> Rival:
        """Return the policy that is tried first, once a rival has won."""
        raise NotImplementedError

    def replacement(self, problem: Problem) -> Rival | None:
        """Return the policy that plays in place of this one, or None. One with chosen settings plays as it was set."""
        if not self.checks or self.chosen_settings:
            return None
        return problem.derived(_Check(type(self), self))

    def _hands_over(self, problem: Problem) -> bool:
        return self.replacement(problem) is not None

    def extension(self, problem: Problem) -> str | None:
        if rival := self.replacement(problem):
            return f"{rival.phrase}, since it lost a trial on the known rates"
        return super().extension(problem)

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Program:
        rival = self.replacement(problem)
        return rival.policy.prepare(problem, rng) if rival else self.own_program(problem)
