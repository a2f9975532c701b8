"""The policies that use mean-field prices.

A place's price is what it will earn if it is kept, assuming that the offline vertices fill independently.
"""

from typing import ClassVar, NamedTuple

import numpy as np

from osm_gym.authoring import Arrival, GraphArrays, Guarantee, Problem, Program, State, Stream, gather_free, inline
from osm_gym.engine.policy import Setting
from osm_gym.engine.traits import BUDGET_TRAITS
from osm_gym.models.matching.prices.mean_field import (
    BELOW_A_TIE,
    field_is_due,
    field_memory,
    field_plan,
    field_plan_from_duals,
    field_price,
    is_pooled,
    pass_work,
    quick_field_plan,
    refit_field,
    start_field,
    update_field,
)
from osm_gym.models.matching.prices.passes import FieldMemory, FieldPlan
from osm_gym.models.matching.prices.rate_posterior import (
    RatePosterior,
    count_arrival,
    estimate_factors,
    new_posterior,
    reset_posterior,
)

from .adwords import Msvv, bid_price_program
from .dual_descent import DualDescent
from .greedy import Greedy
from .price_check import CheckedPolicy, Rival
from .pricing import PricedEdges, PricePolicy, largest_surplus, new_priced_edges
from .re_solve import ReSolve
from .swor import StochasticSwor

# The budget of `pass_work` per episode, and the limits on the fits and passes that it buys.
_WORK, _QUICK_WORK = 2.5e6, 2e6
_MIN_FITS = 8
_MAX_FITS = 64
_MAX_PASSES = 2
_FITS_FROM_DUALS = 48  # The duals ignore chance, so prices that start from them need many refits.


class _Plan(NamedTuple):
    field: FieldPlan
    fits: int  # The most fits per episode, including the initial one.
    passes: int
    adapts: bool
    discount: float
    may_wait: bool


class _Memory(NamedTuple):
    field: FieldMemory
    posterior: RatePosterior
    priced: PricedEdges


@inline
def _start(plan: _Plan, memory: _Memory, rng: Stream) -> None:
    start_field(plan.field, memory.field)
    if plan.adapts:
        reset_posterior(memory.posterior)


@inline
def _update(graph: GraphArrays, state: State, plan: _Plan, memory: _Memory, offline: int, old_bar: float) -> None:
    update_field(state, plan.field, memory.field, offline)


@inline
def _decide(graph: GraphArrays, state: State, plan: _Plan, memory: _Memory, arrival: Arrival, rng: Stream) -> int:
    field, posterior, priced = memory
    if plan.adapts:
        count_arrival(posterior, state, arrival)
    if field_is_due(state, plan.field, field, arrival, plan.fits):
        if plan.adapts:
            estimate_factors(posterior, plan.field.remaining, arrival, field.scale)
        refit_field(graph, state, plan.field, field, arrival, plan.passes)
    count = gather_free(graph, state, arrival.type, priced.urn)
    for index in range(count):
        priced.price[index] = plan.discount * field_price(graph, state, plan.field, field, priced.urn.edge[index])
    return largest_surplus(graph, state, priced, count, plan.may_wait)


def _program(
    problem: Problem, field: FieldPlan, fits: int, passes: int, *, adapts: bool = False, discount: float = 1.0
) -> Program:
    memory = _Memory(field_memory(field), new_posterior(problem.graph.n_types), new_priced_edges(problem.graph))
    return Program(_decide, _Plan(field, fits, passes, adapts, discount, problem.may_wait), memory, _start, _update)


class _FromDuals(PricePolicy):
    """Mean-field prices that start from the fluid LP's duals, and not from a fit of their own."""

    def __init__(self, fits: int, *, adapts: bool) -> None:
        super().__init__()
        self._fits = fits
        self._adapts = adapts

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Program:
        return _program(problem, field_plan_from_duals(problem), self._fits, passes=1, adapts=self._adapts)


_GREEDY = Rival(Greedy(), "plays as greedy")


class MeanField(CheckedPolicy, PricePolicy):
    """Mean Field takes the largest gain minus a mean-field price, and refits the prices during the episode.

    It refits more often on a small graph. Unless a setting is given, it first plays a trial against `re-solve` and
    `greedy`, and gives up prices that lose. The method is this project's own: see docs/prices.md.

    Args:
        greedy: Whether to take the largest gain where the policy would skip.
        fits: The most fits per episode, including the initial one. The default depends on the size of the graph.
        passes: The passes in each direction per refit. The default depends on the size of the graph.
    """

    name = "mean-field"
    guarantee = Guarantee(None, "no worst-case guarantee", "this project")
    known_settings: ClassVar = {
        "fits": Setting(1, 100_000, "the most fits per episode, including the initial one"),
        "passes": Setting(1, 1_000, "the passes in each direction per refit"),
    }
    _adapts = False

    def rivals(self, problem: Problem) -> list[Rival]:
        return [Rival(ReSolve(), "plays as re-solve"), _GREEDY]

    def second_fit(self, problem: Problem) -> Rival:
        return Rival(
            _FromDuals(_FITS_FROM_DUALS, adapts=self._adapts), "plays mean-field prices that start from the LP's duals"
        )

    def own_program(self, problem: Problem) -> Program:
        field = quick_field_plan(problem)
        affordable = int((_QUICK_WORK if field.keeps_order else _WORK) / pass_work(field))
        fits = int(self.chosen_settings.get("fits", min(max(affordable, _MIN_FITS), _MAX_FITS)))
        passes = int(self.chosen_settings.get("passes", min(max(affordable // (4 * fits), 1), _MAX_PASSES)))
        return _program(problem, field, fits, passes, adapts=self._adapts)


class AdaptiveMeanField(MeanField):
    """Adaptive Mean Field plays as `MeanField` does, on rates that Bayes' rule corrects by the arrivals so far.

    The method is this project's own: see docs/prices.md. It takes the arguments of `MeanField`.
    """

    name = "adaptive-mean-field"
    _adapts = True


class BidPrice(CheckedPolicy, PricePolicy):
    """Bid Price takes the largest gain minus a mean-field price that is fitted once, before the episode.

    A price still depends on the time and on its own vertex's room. It first plays a trial against the LP's prices and
    `greedy`, and gives up prices that lose. With budgets, the trial is against the other baselines. The method is this
    project's own: see docs/prices.md.
    """

    name = "bid-price"
    guarantee = Guarantee(None, "no worst-case guarantee", "this project")
    supports = BUDGET_TRAITS

    def rivals(self, problem: Problem) -> list[Rival]:
        if problem.graph.budgets is not None:
            others = ReSolve(), Msvv(), DualDescent(), StochasticSwor(), Greedy()
            return [Rival(policy, f"plays as {policy.name}") for policy in others]
        return [Rival(ReSolve(solves=1), "plays the LP's duals"), _GREEDY]

    def second_fit(self, problem: Problem) -> Rival:
        if problem.graph.budgets is not None:
            return Rival(ReSolve(), "plays as re-solve")
        return Rival(_FromDuals(0, adapts=False), "plays prices just under the LP's duals")

    def own_program(self, problem: Problem) -> Program:
        if problem.graph.budgets is not None:
            return bid_price_program(problem)
        discount = BELOW_A_TIE if is_pooled(problem.graph) else 1.0
        return _program(problem, field_plan(problem), fits=0, passes=0, discount=discount)
