"""The dual descent policy, which learns its prices during the episode."""

import math
from typing import ClassVar, NamedTuple

import numpy as np

from osm_gym.authoring import (
    Arrival,
    GraphArrays,
    Guarantee,
    Problem,
    Program,
    State,
    Stream,
    gain,
    gather_free,
    inline,
    latest_weight,
    uniform,
)
from osm_gym.engine.policy import Setting
from osm_gym.engine.traits import BUDGET_TRAITS
from osm_gym.models.matching.prices.held import replaces
from osm_gym.support.arrays import Floats, Ints

from .pricing import PricedEdges, PricePolicy, largest_surplus, new_priced_edges

_TIE_BREAK = 1e-9  # Prices start equal, so ties go at random.


class _Plan(NamedTuple):
    step: float  # η
    decay: Floats  # η c_j / T, or η B_j / T with budgets
    replaces: bool
    may_wait: bool


class _Memory(NamedTuple):
    """The prices. Each is updated only when its vertex is matched, so an arrival touches only its own edges."""

    price: Floats
    since: Ints  # For each price, the number of arrivals at its last update.
    arrivals: Ints  # One number: the arrivals so far, including the current one.
    priced: PricedEdges


@inline
def _start(plan: _Plan, memory: _Memory, rng: Stream) -> None:
    memory.price[:] = 0
    memory.since[:] = 0
    memory.arrivals[0] = 0


@inline
def _price(plan: _Plan, memory: _Memory, offline: int) -> float:
    return max(memory.price[offline] - plan.decay[offline] * (memory.arrivals[0] - 1 - memory.since[offline]), 0.0)


@inline
def _decide(graph: GraphArrays, state: State, plan: _Plan, memory: _Memory, arrival: Arrival, rng: Stream) -> int:
    memory.arrivals[0] += 1
    count = gather_free(graph, state, arrival.type, memory.priced.urn)
    for index in range(count):
        edge = memory.priced.urn.edge[index]
        price = max(_price(plan, memory, graph.offline[edge]) - state.bar[graph.offline[edge]], 0.0)
        memory.priced.price[index] = price - _TIE_BREAK * uniform(rng) * graph.weight[edge]
    return largest_surplus(graph, state, memory.priced, count, plan.may_wait)


@inline
def _update(graph: GraphArrays, state: State, plan: _Plan, memory: _Memory, offline: int, old_bar: float) -> None:
    price = _price(plan, memory, offline)
    used = not plan.replaces or latest_weight(state, offline) >= price  # A lighter edge only waits to be replaced.
    memory.price[offline] = max(price - plan.decay[offline] + plan.step * used, 0.0)
    memory.since[offline] = memory.arrivals[0]


@inline
def _decide_on_budgets(
    graph: GraphArrays, state: State, plan: _Plan, memory: _Memory, arrival: Arrival, rng: Stream
) -> int:
    """Decide where a price is for a unit of budget, so that an edge costs its gain times that."""
    memory.arrivals[0] += 1
    count = gather_free(graph, state, arrival.type, memory.priced.urn)
    for index in range(count):
        edge = memory.priced.urn.edge[index]
        price = _price(plan, memory, graph.offline[edge]) - _TIE_BREAK * uniform(rng)
        memory.priced.price[index] = price * gain(graph, state, edge)
    return largest_surplus(graph, state, memory.priced, count, plan.may_wait)


@inline
def _update_on_budgets(
    graph: GraphArrays, state: State, plan: _Plan, memory: _Memory, offline: int, old_bar: float
) -> None:
    rise = plan.step * latest_weight(state, offline) - plan.decay[offline]
    memory.price[offline] = max(_price(plan, memory, offline) + rise, 0.0)
    memory.since[offline] = memory.arrivals[0]


class DualDescent(PricePolicy):
    """Dual descent takes the largest gain minus a price that rises with each match and falls between matches.

    After each arrival μ_j ← (μ_j − η (c_j / T − used_j))⁺, where T is the expected number of arrivals. So it needs only
    the total rate. The prices take many matches to settle, so it suits large capacities. With budgets, μ_j is the
    price of a unit of budget.

    See Balseiro, Lu and Mirrokni, "The Best of Many Worlds: Dual Mirror Descent for Online Allocation Problems",
    Operations Research 2023: <https://arxiv.org/abs/2011.10124>.

    Args:
        greedy: Whether to take the largest gain where the policy would skip.
        step: The step size η, as a multiple of the mean weight. The default is √(offline vertices / T).
    """

    name = "dual-descent"
    guarantee = Guarantee(None, "no constant ratio; its regret grows as √T", "Balseiro, Lu and Mirrokni")
    supports = BUDGET_TRAITS
    known_settings: ClassVar = {"step": Setting(0.0, 100.0, "the step size, as a multiple of the mean weight")}

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Program:
        graph = problem.graph
        expected = max(float(problem.graph.rates.sum()), 1.0)
        relative_step = self.chosen_settings.get("step", math.sqrt(graph.n_offline / expected))
        mean_weight = float(graph.arrays.weight.mean())
        since = np.zeros(graph.n_offline, np.int64)
        memory = _Memory(np.zeros(graph.n_offline), since, np.zeros(1, np.int64), new_priced_edges(graph))
        if graph.budgets is not None:
            step = relative_step / mean_weight
            plan = _Plan(step, step * graph.budgets / expected, replaces(problem), problem.may_wait)
            return Program(_decide_on_budgets, plan, memory, _start, _update_on_budgets)
        step = mean_weight * relative_step
        plan = _Plan(step, step * graph.capacities / expected, replaces(problem), problem.may_wait)
        return Program(_decide, plan, memory, _start, _update)
