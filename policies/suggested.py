"""Suggested Matching: draw j with probability ρ_ij, whether or not it is free."""

from typing import Any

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

from .preparation.wheel import Wheel, build_wheel, edge_at


@inline
def _decide(graph: GraphArrays, state: State, wheel: Wheel, memory: Any, arrival: Arrival, rng: Stream) -> int:
    return if_free(graph, state, edge_at(wheel, arrival.type, uniform(rng)))


class SuggestedMatching(Policy):
    name = "suggested-matching"
    guarantee = Guarantee(0.632, "Poisson, edge weights", "Feldman, Mehta, Mirrokni and Muthukrishnan, FOCS 2009")
    proofs = (Proof(0.632, arrivals="poisson", weights="edge", capacities=True, reference="natural-lp"),)
    uses_reference = True
    uses_weights = True

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Program:
        return Program(_decide, build_wheel(problem.graph, problem.shares))
