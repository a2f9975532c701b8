"""The model of reusable resources: a unit that is matched leaves on a trip, and is idle again when that ends."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from osm_gym.arrivals.episodes import Episodes
from osm_gym.engine.live import LEAVE, RETURN, Event
from osm_gym.engine.model import Hindsight, Model
from osm_gym.engine.problem import Problem
from osm_gym.engine.rules import DEFAULT_RULES, FLEET_REFERENCE, Rules
from osm_gym.engine.state import State
from osm_gym.engine.traits import DESTINATIONS, FLEET_TRAITS, RETURNS
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.models.fleets.lp import TimeExpandedSolution, time_expanded_lp
from osm_gym.models.fleets.occupancy import FLEET_OCCUPANCY
from osm_gym.models.fleets.optimum.hindsight import FleetHindsight
from osm_gym.models.fleets.rewards import REWARDS, regrets
from osm_gym.models.fleets.views import FleetLPView, FleetLPViewV0, FleetView
from osm_gym.models.matching.lp.reference import sampled_frequencies
from osm_gym.support.arrays import Floats, Ints
from osm_gym.support.errors import InputError


@dataclass(frozen=True)
class FleetRecord:
    """What a stored result keeps of a fleet. The names of the fields are its JSON keys."""

    units: int
    watched: list[str]  # The offline vertices that `Cell.idle` and `Cell.lost` follow one by one.
    logged_durations: bool  # Whether the durations came from a log, and not from the rule `duration_law`.


class Fleets(Model):
    """The model of the graphs whose types have durations."""

    name = "a fleet"
    supports = FLEET_TRAITS
    lp_property = "fleet_lp"
    views: ClassVar = {view.env_id: view for view in (FleetLPView, FleetLPViewV0, FleetView)}
    rewards = REWARDS
    default_policies = ("sampled-prices", "linear-value", "back-pressure", "stochastic-swor", "ranking", "greedy")
    resource = "unit"
    fixed_rules = ("reference", "free_disposal")
    occupancy = FLEET_OCCUPANCY

    def plays(self, graph: TypeGraph) -> bool:
        return graph.is_fleet

    def traits(self, graph: TypeGraph) -> tuple[str, ...]:
        has_destinations = (graph.destination_vertices[graph.degrees > 0] >= 0).any()
        return (RETURNS, DESTINATIONS) if has_destinations else (RETURNS,)

    def checked_rules(self, graph: TypeGraph, rules: Rules) -> Rules:
        reference = rules.reference_name
        if reference not in (DEFAULT_RULES.reference, FLEET_REFERENCE):
            raise InputError(f"A {reference} reference assumes that nothing comes back. On a fleet, leave it out.")
        return rules.replace(free_disposal=False, reference=FLEET_REFERENCE)

    def most_room(self, graph: TypeGraph) -> Ints:
        return np.full(graph.n_offline, graph.capacities.sum())

    def describe_state(self, graph: TypeGraph, state: State) -> str:
        assert state.fleet is not None
        idle = (graph.capacities - state.taken).sum()
        return f"{idle:,} of {graph.capacities.sum():,} units idle, {state.fleet.en_route.sum():,} on their way"

    def opening_events(self, graph: TypeGraph, room: list[int]) -> list[Event]:
        taken = graph.capacities - room
        vertices = np.repeat(np.arange(len(room)), np.abs(taken)).tolist()
        return [(LEAVE if taken[offline] > 0 else RETURN, offline, -1) for offline in vertices]

    def total_reward(self, problem: Problem, edges: Ints) -> float:
        return float(problem.graph.arrays.weight[edges].sum())

    def hindsight(self, graph: TypeGraph) -> Hindsight:
        return FleetHindsight(graph)

    def regrets(self, problem: Problem, episodes: Episodes, edges: Ints) -> tuple[Floats, Ints]:
        return regrets(problem, episodes, edges)

    def episode_seconds(self, problem: Problem) -> float:
        """Estimate the seconds per episode, for the policies and the optimum together.

        The policies' time grows with the arrivals' edges, and the exact flow's with those edges × the arrivals. The LP
        that gives a bound in its place costs far more.
        """
        graph = problem.graph
        arrivals = problem.arrivals.mean_length
        edges = arrivals * float(graph.degrees @ graph.rates / graph.rates.sum())
        if problem.hindsight.exact:
            return edges * (3e-6 + 2e-9 * arrivals) + 1e-3
        return edges * (4e-5 + 1.5e-8 * arrivals) + 5e-3

    def solve_lp(self, problem: Problem) -> TimeExpandedSolution:
        return time_expanded_lp(problem.graph, problem.rules.duration_law, cache=problem.cache)

    def reference(self, problem: Problem) -> Floats:
        return problem.fleet_lp.x.sum(axis=0)

    def frequencies(self, problem: Problem) -> Floats:
        """These are the frequencies of the optimum in which no unit comes back."""
        return sampled_frequencies(problem)

    def training_baselines(self, problem: Problem) -> list[str]:
        return ["sampled-prices", "stochastic-swor", "greedy"]

    def small_example(self, graph: TypeGraph) -> str:
        return "wards:n=3,types=4,capacity=1" if None in (graph.destinations or ()) else "city:n=4,capacity=1"

    def record_fields(self, problem: Problem, watched: list[str]) -> dict[str, Any]:
        log = problem.arrivals.log
        logged_durations = log is not None and log.durations is not None
        return {"fleet": FleetRecord(int(problem.graph.capacities.sum()), watched, logged_durations)}

    def wrote(self, record: Any) -> bool:
        return record.fleet is not None

    def describe(self, records: list[Any], rules: Mapping[str, Any]) -> list[str]:
        law = "logged" if all(record.fleet.logged_durations for record in records) else rules["duration_law"]
        return [f"reusable resources with {law} durations" if law else "reusable resources"]


def needs_a_fleet(problem: Problem) -> str | None:
    """Return the objection of a policy for fleets if the problem is not a fleet, and otherwise None."""
    if problem.graph.is_fleet:
        return None
    return "it is for fleets, and nothing comes back here. Give the graph durations, or use another policy."
