"""Regularized Greedy: take the neighbour whose gain most exceeds what the match takes from the potential.

That loss is the paper's regularization term. Unweighted graphs use its Section 3 (θ = 0.4254), and weighted ones
its appendix (θ = ½). Ties go to the lowest index.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from osm_gym.authoring import (
    POTENTIAL_PROOFS,
    Arrival,
    GraphArrays,
    Guarantee,
    Policy,
    Potential,
    Problem,
    Program,
    Screen,
    ScreenMemory,
    State,
    Stream,
    Support,
    alpha_beta,
    best_screened,
    best_unweighted,
    best_weighted,
    catch_up,
    elapsed,
    gain,
    inline,
    lean_support_of,
    new_potential,
    reset_potential,
    reset_screen,
    screen_memory,
    screen_of,
    span,
    update_potential,
    update_screen,
    x_loss,
    y_loss,
)


@inline
def _decide_unweighted(
    graph: GraphArrays, state: State, support: Support, potential: Potential, arrival: Arrival, rng: Stream
) -> int:
    alpha, beta = alpha_beta(support.theta, elapsed(state, arrival.time))
    return best_unweighted(graph, state, support, potential, arrival.type, alpha, beta)


@inline
def _decide_weighted(
    graph: GraphArrays, state: State, support: Support, potential: Potential, arrival: Arrival, rng: Stream
) -> int:
    alpha, beta = alpha_beta(support.theta, elapsed(state, arrival.time))
    return best_weighted(graph, state, support, potential, arrival.type, alpha, beta)


@inline
def _start(support: Support, potential: Potential, rng: Stream) -> None:
    reset_potential(support, potential)


@inline
def _update(
    graph: GraphArrays, state: State, support: Support, potential: Potential, offline: int, old_bar: float
) -> None:
    update_potential(support, potential, state, offline, old_bar)


@inline
def _decide_screened(
    graph: GraphArrays, state: State, screen: Screen, memory: ScreenMemory, arrival: Arrival, rng: Stream
) -> int:
    alpha, beta = alpha_beta(screen.whole.theta, elapsed(state, arrival.time))
    return best_screened(graph, state, screen, memory, arrival.type, alpha, beta)


@inline
def _start_screen(screen: Screen, memory: ScreenMemory, rng: Stream) -> None:
    reset_screen(screen, memory)


@inline
def _update_screen(
    graph: GraphArrays, state: State, screen: Screen, memory: ScreenMemory, offline: int, old_bar: float
) -> None:
    update_screen(screen, memory, state, offline, old_bar)


def potential_program(decide: Callable[..., int], support: Support) -> Program:
    """A program whose plan is the support, and whose memory is the potential, kept up to date."""
    return Program(decide, support, new_potential(support), _start, _update)


class RegularizedGreedy(Policy):
    name = "regularized-greedy"
    guarantee = Guarantee(
        0.707,
        "Poisson, unweighted (0.706 for edge weights with free disposal)",
        "Online Matching Meets Sampling Without Replacement",
    )
    proofs = POTENTIAL_PROOFS
    uses_reference = True
    uses_weights = True

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Program:
        if screen := problem.derived(screen_of):  # The same choices, found sooner.
            return Program(_decide_screened, screen, screen_memory(screen), _start_screen, _update_screen)
        decide = _decide_weighted if problem.graph.weighted else _decide_unweighted
        return potential_program(decide, lean_support_of(problem))

    def extension(self, problem: Problem) -> str | None:
        if not problem.may_wait:
            return super().extension(problem)
        return "charges a match all of its vertex's potential, and skips if that exceeds every gain"

    def explain(self, problem: Problem, state: State, memory: Any, arrival: Arrival) -> list[dict[str, Any]]:
        graph, support = problem.graph.arrays, lean_support_of(problem)
        if screen := problem.derived(screen_of):
            catch_up(screen, memory, state)
            support, memory = screen.whole, memory.whole
        alpha, beta = alpha_beta(support.theta, elapsed(state, arrival.time))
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
