"""Regularized Greedy: take the neighbour whose gain most exceeds what the match takes from the potential.

That loss is the paper's regularization term. Unweighted graphs use its Section 3 (θ = 0.4254), and weighted ones
its appendix (θ = ½). Ties go to the lowest index.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from osm_gym.authoring import (
    SKIP,
    Arrival,
    GraphArrays,
    Guarantee,
    Policy,
    Potential,
    Problem,
    Program,
    State,
    Stream,
    Support,
    alpha_beta,
    gain,
    inline,
    is_free,
    new_potential,
    reset_potential,
    span,
    support_of,
    update_potential,
    x_loss,
    y_loss,
)
from osm_gym.engine.guarantee import Proof

_TAKEN = 1e300


@inline
def _decide_unweighted(
    graph: GraphArrays, state: State, support: Support, potential: Potential, arrival: Arrival, rng: Stream
) -> int:
    alpha, beta = alpha_beta(support.theta, arrival.time)
    best_edge, best = SKIP, -np.inf
    for edge in span(graph.start, arrival.type):
        offline = graph.offline[edge]
        value = 1 - alpha * x_loss(support, state, offline, 1.0)
        value -= beta * y_loss(support, potential, state, offline, 1.0)
        # Scoring a taken neighbour is cheaper than a branch that the processor cannot predict.
        value -= _TAKEN * (not is_free(graph, state, edge))
        best_edge, best = edge if value > best else best_edge, max(value, best)
    return best_edge if best > -_TAKEN / 2 else SKIP


@inline
def _decide_weighted(
    graph: GraphArrays, state: State, support: Support, potential: Potential, arrival: Arrival, rng: Stream
) -> int:
    alpha, beta = alpha_beta(support.theta, arrival.time)
    # Only a match that cannot be undone may cost more than it gains.
    best_edge, best = SKIP, -np.inf if state.free_disposal else 0.0
    for edge in span(graph.start, arrival.type):
        value, offline, weight = gain(graph, state, edge), graph.offline[edge], graph.weight[edge]
        # Each term only lowers the value, so a neighbour that has already lost needs no more of them.
        if value > max(best, 0.0):
            value -= alpha * x_loss(support, state, offline, weight)
            if value > best:
                value -= beta * y_loss(support, potential, state, offline, weight)
                if value > best:
                    best_edge, best = edge, value
    return best_edge


@inline
def _start(support: Support, potential: Potential, rng: Stream) -> None:
    reset_potential(support, potential)


@inline
def _update(
    graph: GraphArrays, state: State, support: Support, potential: Potential, offline: int, old_bar: float
) -> None:
    update_potential(support, potential, state, offline, old_bar)


def potential_program(decide: Callable[..., int], problem: Problem) -> Program:
    """A program whose plan is the support, and whose memory is the potential, kept up to date."""
    support = support_of(problem)
    return Program(decide, support, new_potential(support), _start, _update)


class RegularizedGreedy(Policy):
    name = "regularized-greedy"
    guarantee = Guarantee(
        0.707,
        "Poisson, unweighted (0.706 for edge weights with free disposal)",
        "Online Matching Meets Sampling Without Replacement",
    )
    proofs = (
        Proof(0.707, arrivals="poisson", capacities=True, reference="natural-lp", greedy=True),
        Proof(0.706, arrivals="poisson", weights="disposal", capacities=True, reference="natural-lp", greedy=True),
    )
    uses_reference = True
    uses_weights = True

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Program:
        return potential_program(_decide_weighted if problem.graph.weighted else _decide_unweighted, problem)

    def extension(self, problem: Problem) -> str | None:
        if not problem.may_wait:
            return None
        return "charges a match all of its vertex's potential, and skips if that exceeds every gain"

    def explain(self, problem: Problem, state: State, memory: Any, arrival: Arrival) -> list[dict[str, Any]]:
        graph, support = problem.graph.arrays, support_of(problem)
        alpha, beta = alpha_beta(support.theta, arrival.time)
        rows: list[dict[str, Any]] = []
        for edge in span(graph.start, arrival.type):
            if value := gain(graph, state, edge):
                offline, weight = int(graph.offline[edge]), graph.weight[edge]
                lp_term = alpha * x_loss(support, state, offline, weight)
                type_term = beta * y_loss(support, memory, state, offline, weight)
                terms = {
                    "gain": value,
                    "lp_term": lp_term,
                    "type_term": type_term,
                    "score": value - lp_term - type_term,
                }
                rows.append({"action": offline, "offline": problem.graph.offline_labels[offline], **terms})
        return sorted(rows, key=lambda row: -row["score"])
