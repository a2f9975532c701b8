"""The Suggested Matching policy."""

import numpy as np

from osm_gym.authoring import (
    Arrival,
    GraphArrays,
    Guarantee,
    Policy,
    Problem,
    Program,
    Proof,
    State,
    Stream,
    if_free,
    inline,
    uniform,
)
from osm_gym.engine.traits import BUDGET_TRAITS

from .preparation.sampling import Intervals, edge_at, intervals_of


@inline
def _decide(
    graph: GraphArrays, state: State, intervals: Intervals, memory: tuple, arrival: Arrival, rng: Stream
) -> int:
    return if_free(graph, state, edge_at(intervals, arrival.type, uniform(rng)))


class SuggestedMatching(Policy):
    """Suggested Matching draws the neighbour j with probability ρ_ij = x_ij / λ_i, and skips if j is not free.

    See Feldman, Mehta, Mirrokni and Muthukrishnan, "Online Stochastic Matching: Beating 1-1/e", FOCS 2009:
    <https://arxiv.org/abs/0905.4100>.
    """

    name = "suggested-matching"
    guarantee = Guarantee(0.632, "Poisson, edge weights", "Feldman, Mehta, Mirrokni and Muthukrishnan, FOCS 2009")
    proofs = (Proof(0.632, arrivals="poisson", weights="edge", capacities=True, reference="natural-lp"),)
    supports = BUDGET_TRAITS
    uses_reference = True
    uses_weights = True

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Program:
        return Program(_decide, intervals_of(problem.graph, problem.shares))
