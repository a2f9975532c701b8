"""The best online policy for Poisson arrivals, by backward induction on the set S of free vertices.

−dV(S, t)/dt = Σ_i λ_i max(0, max_j w_ij + V(S − j, t) − V(S, t)), with V(S, 1) = 0.
"""

import math
from typing import NamedTuple

import numpy as np

from osm_gym.authoring import (
    SKIP,
    Arrival,
    Floats,
    GraphArrays,
    GraphSource,
    Guarantee,
    Ints,
    Policy,
    Problem,
    Program,
    State,
    Stream,
    TypeGraph,
    inline,
    is_free,
    kernel,
    signed,
    span,
)

MOST_OFFLINE = 16
_MOST_WORK = 5e9  # Of sets × edges × steps. The equation is stiff, so the steps grow with the total rate.
_INTERVALS = 64


class _Plan(NamedTuple):
    values: Floats  # V(S, t) by set and grid point, from t = 1 back to t = 0.
    total_rate: float


@kernel
def _slope(graph: GraphArrays, values: Floats, slopes: Floats) -> None:
    for free in range(len(values)):
        slope = 0.0
        for type_index in range(len(graph.rate)):
            best = values[free]
            for edge in span(graph.start, type_index):
                bit = free & (1 << signed(graph.offline[edge]))
                best = max(best, graph.weight[edge] * (bit != 0) + values[np.uint64(free ^ bit)])
            slope += graph.rate[type_index] * (best - values[free])
        slopes[free] = slope


def _solve(graph: TypeGraph) -> _Plan:
    from scipy.integrate import solve_ivp

    def slope(_: float, values: Floats) -> Floats:
        slopes = np.empty(len(values))
        _slope(graph.arrays, np.ascontiguousarray(values), slopes)
        return slopes

    # V bends most near the end, so the grid is even in the logarithm of the arrivals left.
    rate = float(graph.rates.sum())
    time_left = np.expm1(np.linspace(0, math.log1p(rate), _INTERVALS + 1)) / rate
    scale = graph.arrays.weight.max() * min(rate, 1)
    solution = solve_ivp(
        slope, (0, time_left[-1]), np.zeros(2**graph.n_offline), t_eval=time_left, rtol=1e-8, atol=1e-9 * scale
    )
    return _Plan(np.ascontiguousarray(solution.y), rate)


@inline
def _start(plan: _Plan, free: Ints, rng: Stream) -> None:
    free[0] = len(plan.values) - 1


@inline
def _update(graph: GraphArrays, state: State, plan: _Plan, free: Ints, offline: int, old_bar: float) -> None:
    free[0] &= ~(1 << signed(offline))


@inline
def _value(plan: _Plan, free: int, position: float) -> float:
    point = min(int(position), _INTERVALS - 1)
    return plan.values[free, point] + (position - point) * (plan.values[free, point + 1] - plan.values[free, point])


@inline
def _decide(graph: GraphArrays, state: State, plan: _Plan, free: Ints, arrival: Arrival, rng: Stream) -> int:
    position = _INTERVALS * math.log1p(plan.total_rate * (1 - arrival.time)) / math.log1p(plan.total_rate)
    # A tie with skipping, within the solver's error, goes to the match.
    best_edge, best = SKIP, _value(plan, free[0], position) * (1 - 1e-7)
    for edge in span(graph.start, arrival.type):
        if is_free(graph, state, edge):
            value = graph.weight[edge] + _value(plan, free[0] & ~(1 << signed(graph.offline[edge])), position)
            if value > best:
                best_edge, best = edge, value
    return best_edge


class OptimalOnline(Policy):
    name = "optimal-online"
    guarantee = Guarantee(
        None, f"the best online policy: Poisson, no disposal, up to {MOST_OFFLINE} offline vertices", "folklore"
    )
    uses_weights = True

    def objection(self, problem: Problem) -> str | None:
        graph = problem.graph
        if graph.n_offline > MOST_OFFLINE:
            return f"it handles up to {MOST_OFFLINE} offline vertices, not {graph.n_offline:,}. Use a smaller graph."
        if problem.free_disposal and not graph.vertex_weighted:
            return "it does not model free disposal, which matters with these weights. Turn free disposal off."
        if (2**graph.n_offline + 1000) * graph.n_edges * max(graph.rates.sum(), 20) > _MOST_WORK:
            return "solving it would take too long. Use fewer offline vertices or edges, or lower rates."
        return None

    def extension(self, problem: Problem) -> str | None:
        return None if problem.arrivals.name == "poisson" else "plays as if the arrivals were Poisson"

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Program:
        return Program(_decide, _solve(problem.graph), np.zeros(1, np.int64), _start, _update)

    def expected_reward(self, graph: GraphSource) -> float:
        """V(everything, 0): the exact expected reward under Poisson arrivals without disposal."""
        return float(self.program(Problem(graph, free_disposal=False), seed=0).plan.values[-1, -1])
