"""The networks that reinforcement learning trained on the public fleets."""

from pathlib import Path

import numpy as np

from osm_gym.authoring import Guarantee, Policy, Problem, Program
from osm_gym.engine.traits import FLEET_TRAITS
from osm_gym.models.fleets.model import needs_a_fleet

from .learned import Learned
from .unit_prices import shipped_table

_SHIPPED = ("bikeshare-fleet", "manhattan-dispatch")


def _fleet_name(problem: Problem) -> str | None:
    """Return the name of the public fleet that has this graph's edges, which the shipped price tables record."""
    table = problem.derived(shipped_table)
    return table.training["graph"] if table else None


def _network(problem: Problem) -> Learned:
    return Learned(Path(__file__).with_name(f"fleet-ppo-{_fleet_name(problem)}.json"))


class FleetPPO(Policy):
    """Fleet PPO takes the candidate that scores highest by a network trained on one public fleet's past days.

    The network is this project's own, and started from random weights. It sees only what
    OnlineStochasticMatchingFleet-v0 shows, with no prices. docs/fleets.md has the commands that trained it.
    """

    name = "fleet-ppo"
    guarantee = Guarantee(None, "no worst-case guarantee; for two public fleets", "this project")
    supports = FLEET_TRAITS
    uses_weights = True

    def objection(self, problem: Problem) -> str | None:
        if objection := needs_a_fleet(problem):
            return objection
        if _fleet_name(problem) in _SHIPPED:
            return problem.derived(_network).objection(problem)
        return f"it has networks only for {' and '.join(_SHIPPED)}. docs/fleets.md shows how to train one."

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Program:
        return problem.derived(_network).prepare(problem, rng)
