"""The learned policies, in which one small network scores each candidate neighbour.

They are this project's own. The shipped networks were trained on generated problems only, as docs/learned.md describes.
"""

import functools
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from osm_gym.authoring import SKIP, Arrival, GraphArrays, Guarantee, Problem, Program, State, Stream, inline
from osm_gym.engine.agent import Agent
from osm_gym.engine.hooks import Decide, Hooks, Pair, paired
from osm_gym.engine.program import program_of
from osm_gym.engine.shortlist import FeatureSet, Shortlist
from osm_gym.engine.traits import BUDGETS, FRACTIONAL_RATES
from osm_gym.models.matching.features.market import MarketPlan
from osm_gym.models.matching.features.observed import LP_FEATURE_SET, NO_LP_FEATURE_SET
from osm_gym.models.matching.prices.mean_field import pass_work, quick_field_plan
from osm_gym.models.scorer import TIE, Network, Scorer, load_scorer, other_vertices, score_rows
from osm_gym.support.arrays import Floats, Singles
from osm_gym.support.errors import InputError
from osm_gym.support.files import PathLike
from osm_gym.support.streams import below, stream_key

from .mean_field import AdaptiveMeanField
from .price_check import CheckedPolicy, Rival

_MARGIN = 0.05  # How far a candidate's surplus may trail the best, as a share of the largest gain.
_PLAIN_WORK, _MIN_PLAIN_FITS = 5e5, 4  # On a large graph of the paper's problem, more fits add nothing but time.


class _Plan(NamedTuple):
    network: Network
    may_wait: bool  # Whether the network may choose to skip.
    ranked: bool  # Whether a tie goes to the first on the shortlist. Otherwise it is broken at random.


class _Memory(NamedTuple):
    table: Singles
    scores: Floats
    scratch: Floats


@inline
def _best_scored(plan: _Plan, memory: _Memory, shortlist: Shortlist, count: int, rng: Stream) -> int:
    if count == 1 and not plan.may_wait:
        return shortlist.edge[0]
    score_rows(plan.network, memory.table, count, memory.scratch, memory.scores)
    best = 0.0 if plan.may_wait else -np.inf  # Skipping scores 0.
    for index in range(count):
        best = max(best, memory.scores[index])
    passed = 0  # How many of the neighbours that tie for the best score to pass over.
    if not plan.ranked:
        for index in range(count):
            passed += memory.scores[index] >= best - TIE
        passed = below(rng, passed) if passed > 1 else 0
    for index in range(count):
        passed -= memory.scores[index] >= best - TIE
        if passed < 0:
            return shortlist.edge[index]
    return SKIP


@functools.cache
def _deciding_on(features: FeatureSet) -> Decide:
    """Build `decide` for these features. Its plan and memory are each a pair: the features' and the network's."""
    describe = features.describe

    @inline
    def decide(graph: GraphArrays, state: State, plan: Pair, memory: Pair, arrival: Arrival, rng: Stream) -> int:
        count = describe(graph, state, plan[0], memory[0], arrival, memory[1].table)
        return _best_scored(plan[1], memory[1], memory[0].shortlist, count, rng)

    return decide


def _as_shipped(plan: MarketPlan, problem: Problem) -> MarketPlan:
    """Return the plan of learned-v2, where the prices decide whether to skip and the network breaks near ties.

    The network was trained on random weights. Where a price settles on a common weight, it would skip that weight again
    and again.
    """
    if problem.graph.unit_capacities and not problem.graph.weighted:
        affordable = max(int(_PLAIN_WORK / pass_work(plan.field)), _MIN_PLAIN_FITS)
        plan = plan._replace(fits=min(plan.fits, affordable))
    return plan._replace(field=quick_field_plan(problem), margin=_MARGIN)


class Learned(CheckedPolicy):
    """The learned policy takes the candidate neighbour to which a small network gives the highest score.

    The method is this project's own: see docs/learned.md.

    Args:
        source: A file from `osm-gym train` or `export_scorer`, or a loaded scorer. The default is the newest
            shipped network.
        greedy: Whether to take the largest gain where the policy would skip.
    """

    name = "learned"
    guarantee = Guarantee(None, "no worst-case guarantee", "this project")
    uses_reference = True
    uses_weights = True
    _shipped = "learned-v2"

    def __init__(self, source: PathLike | Scorer | None = None, *, greedy: bool = False) -> None:
        super().__init__(greedy=greedy)
        self.version_name = self._shipped if source is None else None
        if isinstance(source, Scorer):
            self.name = "scorer"
            self._scorer = source
        elif source is None:
            self._scorer = load_scorer(Path(__file__).with_name(f"{self._shipped}.json"))
        else:
            self.name = str(source)
            self._scorer = load_scorer(source)
        self.supports = self._scorer.features.supports
        if source is None:  # No shipped network has trained on budgets.
            self.supports -= {BUDGETS}
        self.uses_reference = self._scorer.features is not NO_LP_FEATURE_SET
        self.checks = self.version_name == "learned-v2"  # Only it leaves decisions to the prices.

    def stream(self, seed: int) -> int:
        """Return the key of the random ties, which `learned` shares with its versions so that stored results rerun."""
        if not self._scorer.features.ranked:  # A model, its archive and its exported file must play alike.
            return stream_key("policy", seed, "network")
        return super().stream(seed) if self.version_name is None else stream_key("policy", seed, "learned")

    def objection(self, problem: Problem) -> str | None:
        return other_vertices(self._scorer.vertices, problem.graph) or super().objection(problem)

    def extension(self, problem: Problem) -> str | None:
        if problem.may_wait and not self._scorer.skips:
            return "never skips, since it was not trained on a problem where waiting can pay"
        return super().extension(problem)

    def agent(self, env: Any, seed: int = 0) -> Agent:
        agent = super().agent(env, seed)
        if self._scorer.features is LP_FEATURE_SET and not env.unwrapped.shows_lp:
            raise InputError(f"{self.name} reads the LP, which this environment does not show. Leave out lp=False.")
        return agent

    def replacement(self, problem: Problem) -> Rival | None:
        """Play no trial on the paper's own problem, where no search has found the network to lose.

        Compiling the rivals would slow every user's first comparison.
        """
        return None if set(problem.known.traits) <= {FRACTIONAL_RATES} else super().replacement(problem)

    def rivals(self, problem: Problem) -> list[Rival]:
        return AdaptiveMeanField().rivals(problem)

    def second_fit(self, problem: Problem) -> Rival:
        return AdaptiveMeanField().second_fit(problem)

    def own_program(self, problem: Problem) -> Program:
        features = self._scorer.features
        candidates = self._scorer.candidates or int(problem.graph.degrees.max())
        network = self._scorer.network()
        feature_plan = features.lean_plan(problem)
        may_wait = problem.may_wait and self._scorer.skips
        if self.version_name == "learned-v2":
            feature_plan = _as_shipped(feature_plan, problem)
            may_wait = False
        table = np.zeros(candidates * len(features.names), np.float32)
        scratch = _Memory(table, np.zeros(candidates), network.scratch())
        plan = feature_plan, _Plan(network, may_wait, features.ranked)
        memory = features.memory(feature_plan, candidates), scratch
        return program_of(paired(features.hooks, Hooks()), _deciding_on(features), plan, memory)


class LearnedV1(Learned):
    """Learned v1 takes the neighbour that scores highest by this project's network for the main paper's problem.

    It reads the features of Candidates-v0.
    """

    name = _shipped = "learned-v1"


class LearnedV2(Learned):
    """Learned v2 takes the neighbour that scores highest by this project's network, among those of near-best surplus.

    A neighbour's surplus is its gain minus its price, and the prices also decide whether to skip. It reads the features
    of Candidates-v1, and plays any problem but a fleet. Like `MeanField`, it hands over where it loses in a trial.
    """

    name = _shipped = "learned-v2"


class PPO(Learned):
    """PPO takes the free neighbour that scores highest by the newest network trained by reinforcement learning alone.

    The network is this project's own, and started from random weights. It sees only what OnlineStochasticMatching-v1
    shows, with no prices, so it is the baseline for a new method to beat.

    For the training method, see Schulman, Wolski, Dhariwal, Radford and Klimov, "Proximal Policy Optimization
    Algorithms", 2017: <https://arxiv.org/abs/1707.06347>.
    """

    name = "ppo"
    _shipped = "ppo-v1"


class PPOV1(PPO):
    """PPO v1 is `PPO` pinned to this project's first network from `osm-gym train generated --features lp`."""

    name = _shipped = "ppo-v1"
