"""The greedy policy."""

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
    inline,
    largest_gain,
)
from osm_gym.engine.traits import BUDGET_TRAITS, FLEET_TRAITS


@inline
def _decide(graph: GraphArrays, state: State, plan: tuple, memory: tuple, arrival: Arrival, rng: Stream) -> int:
    return largest_gain(graph, state, arrival.type, rng)


class Greedy(Policy):
    """Greedy takes the free neighbour of largest gain, with ties at random.

    The rule is folklore. For its ratio under independent arrivals, see Goel and Mehta, "Online Budgeted Matching in
    Random Input Models with Applications to Adwords", SODA 2008.
    """

    name = "greedy"
    guarantee = Guarantee(0.632, "i.i.d., unweighted (0.5 in any order, with disposal or budgets)", "Goel and Mehta")
    proofs = (
        Proof(0.632, arrivals="i.i.d.", capacities=True, greedy=True),
        Proof(0.5, arrivals="any", weights="disposal", capacities=True, greedy=True, budgets=True),
    )
    supports = FLEET_TRAITS | BUDGET_TRAITS
    uses_type_graph = False
    uses_weights = True

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Program:
        return Program(_decide)
