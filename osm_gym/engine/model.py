"""The interface of a model, through which other code works on a problem without knowing which model it has.

A model is a kind of resource, such as places that stay taken or units that come back. Each has a folder in `models/`.
"""

from __future__ import annotations

import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple

import numpy as np

from osm_gym.arrivals.episodes import Episodes
from osm_gym.engine.rules import BUDGET_REFERENCE, DEFAULT_RULES, FLEET_REFERENCE, Rules
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.support.arrays import Floats, Ints
from osm_gym.support.errors import InputError

if TYPE_CHECKING:
    from osm_gym.engine.live import Event
    from osm_gym.engine.policy import Policy
    from osm_gym.engine.problem import Problem
    from osm_gym.engine.rewards import Reward
    from osm_gym.engine.state import State
    from osm_gym.engine.view import View

DEFAULT_EPISODES = 10_000
NO_LOWER = "The penalised optimum came out no lower than the hindsight optimum."
HOURS = np.linspace(0, 1, 25)  # The times of an episode at which the vertices' occupancy is counted.


class Hindsight(ABC):
    """The solver of the hindsight optimum: an episode's best total when all its arrivals are known in advance.

    The optimum is the denominator of every ratio.
    """

    exact = True  # False where `optima` gives only an upper bound.
    why_inexact = "Its hindsight optimum is only bounded, so no choice is known to be best."  # With the fix, if any.

    def __init__(self, graph: TypeGraph) -> None:
        self.graph = graph

    @abstractmethod
    def optima(self, episodes: Episodes) -> Floats:
        """Return the optimum of each episode."""

    def assignment_of(self, episodes: Episodes) -> Ints:
        """Return the edge that an optimum gives each arrival, or -1. An `exact` optimum must override this."""
        raise InputError(f"The hindsight optimum of {self.graph.name} does not say which edge each arrival takes.")

    def place_values(self, episodes: Episodes) -> Floats:
        """Return what one more place at each vertex would add to these optima, or an empty array if that is unknown."""
        return np.zeros(0)

    def check_size(self, mean_arrivals: float) -> None:  # noqa: B027 (By default there is no limit.)
        """Refuse, before any work, episodes whose optimum would take too long."""

    def solver(self) -> Any:
        """Return a workspace for solving inside the environments' kernel. With None, they call `optima` instead."""
        return None


class Ceiling(NamedTuple):
    """An upper bound on the mean reward of every online policy. It is the mean of `bounds` over the episodes."""

    method: Literal["exact", "penalised", "none"]
    reason: str  # Why this method was used. It names no graph, so that a report can count the graphs that share it.
    bounds: Callable[[Episodes], Floats] | None = None


class Measure(NamedTuple):
    """How a report labels and colours one count of the vertices' occupancy."""

    overall_title: str
    by_vertex_title: str
    axis_label: str
    colours: str  # The name of a Matplotlib colour map.
    is_share: bool = False  # Whether it runs from 0 to 1.


class Occupancy(NamedTuple):
    """What a report shows of the offline vertices over the course of an episode."""

    measures: Mapping[str, Measure]  # Keyed by the field of a result's `Cell` that stores the measure.
    # Given the edge that each arrival took, it returns each measure summed over the episodes.
    counts: Callable[[TypeGraph, Episodes, Ints], dict[str, Floats]]
    watched: Callable[[TypeGraph], Ints]  # It returns the vertices that are shown one by one.
    needs_log: bool  # Whether it is counted only on the days of a log.


class Model(ABC):
    """The base of every model. A model has no state: each method is given the graph or the problem."""

    name: ClassVar[str]  # A noun phrase that fits a sentence such as "No method is known for {name}".
    supports: ClassVar[frozenset[str]]  # The traits that its optimum allows for. A problem with any other is refused.
    lp_property: ClassVar[str] = "lp"  # The property of `Problem` that gives the result of `solve_lp`.
    views: ClassVar[Mapping[str, type[View]]]  # What each environment shows, by its id.
    rewards: ClassVar[Mapping[str, Reward]]  # Keyed by the names that `reward=` takes.
    default_policies: ClassVar[tuple[str, ...]]

    # What a report says.
    resource: ClassVar[str] = "place"  # The word for what a match takes.
    suits_paper_policies: ClassVar[bool] = False  # If False, leads are over the best policy, not the paper's two.
    fixed_rules: ClassVar[tuple[str, ...]] = ()  # The rules whose values `checked_rules` fixes.
    occupancy: ClassVar[Occupancy | None] = None

    @abstractmethod
    def plays(self, graph: TypeGraph) -> bool:
        """Tell whether a graph belongs to this model."""

    @abstractmethod
    def traits(self, graph: TypeGraph) -> tuple[str, ...]:
        """Return the traits that set the model apart from the paper's. Whatever does not support them refuses it."""

    def checked_rules(self, graph: TypeGraph, rules: Rules) -> Rules:
        """Return the rules as they hold on this graph, or raise an error for one that has no meaning there."""
        if rules.reference_name == BUDGET_REFERENCE:
            raise InputError(f"That reference is for budgets, and {graph.name} has none. Leave it out.")
        is_fleet_reference = rules.reference_name == FLEET_REFERENCE
        if is_fleet_reference or rules.duration_law != DEFAULT_RULES.duration_law:
            what = "That reference" if is_fleet_reference else "duration_law"
            raise InputError(f"{what} is for fleets, and nothing comes back on {graph.name}. Give the graph durations.")
        return rules

    def may_wait(self, problem: Problem) -> bool:
        """Tell whether skipping an arrival can ever beat every match."""
        return True

    def most_room(self, graph: TypeGraph) -> Ints:
        """Return the most room that each offline vertex can ever have."""
        return graph.capacities

    def opening_events(self, graph: TypeGraph, room: list[int]) -> list[Event]:
        """Return the events that bring a live state from the graph's own capacities to this room."""
        raise InputError(f"On {self.name}, a day starts from the graph's own capacities. Leave out room.")

    def describe_state(self, graph: TypeGraph, state: State) -> str:
        """Return the phrase in which a rendered environment says how much of the resources is taken."""
        taken = np.count_nonzero(state.held) if state.unit else state.taken.sum()
        places = "offline vertices matched" if graph.unit_capacities else "places taken"
        return f"{taken:,} of {graph.capacities.sum():,} {places}"

    def total_reward(self, problem: Problem, edges: Ints) -> float | None:
        """Add up an episode's matches without the state, which a user's wrapper could have changed.

        Return NaN if the rules forbid these matches, or None if the model has no such check.
        """
        return None

    # The optimum and the LP.

    @abstractmethod
    def hindsight(self, graph: TypeGraph) -> Hindsight: ...

    def episode_seconds(self, problem: Problem) -> float:
        """Estimate the seconds that an episode and its optimum take, so that slow problems play fewer episodes."""
        return 0.0

    def regrets(self, problem: Problem, episodes: Episodes, edges: Ints) -> tuple[Floats, Ints]:
        """Return by how much each arrival's edge lowered the best total still within reach, and an edge that would not.

        The second is the edge that was taken, wherever that has no regret. The optimum must be exact.
        """
        raise NotImplementedError

    @property
    def has_regrets(self) -> bool:
        return type(self).regrets is not Model.regrets

    def ceiling(self, problem: Problem, seed: int, make_policy: Callable[[str], Policy]) -> Ceiling:
        """Return a bound on every online policy. `make_policy` is passed in, since policies lie in a later layer."""
        return Ceiling("none", f"No method is known for {self.name}.")

    @abstractmethod
    def solve_lp(self, problem: Problem) -> Any:
        """Solve the LP on expected demand. The solution has a `value` and an `upper_bound`."""

    @abstractmethod
    def reference(self, problem: Problem) -> Floats:
        """Return the fractional matching x that policies follow, with one value for each edge."""

    def frequencies(self, problem: Problem) -> Floats:
        """Return how often each edge is in the hindsight optimum of sampled episodes."""
        raise InputError(f"There is no Monte Carlo reference for {self.name}. Read problem.x instead.")

    def lp_bound(self, problem: Problem) -> float | None:
        """Return an upper bound on the mean optimum, if the LP is one and is worth solving for it."""
        return None

    # Which policies play.

    def suited_policies(self, problem: Problem) -> list[str]:
        """Name the policies to add to the defaults on this problem, if they can play it."""
        return []

    def training_baselines(self, problem: Problem) -> list[str]:
        """Name the policies that a learning curve is drawn against."""
        return list(self.default_policies)

    def small_example(self, graph: TypeGraph) -> str | None:
        """Return the spec of a tiny graph that needs the same kernels, so that a second process can compile them."""
        return None

    # What a stored result keeps, for reports that are written without the graph.

    def cautions(self, problem: Problem) -> list[str]:
        """Return the sentences that a reader of a result on this problem should see above its table."""
        return []

    def record_fields(self, problem: Problem, watched: list[str]) -> dict[str, Any]:
        """Return the fields that the model fills in a result's `GraphRecord`, which must declare them."""
        return {}

    @abstractmethod
    def wrote(self, record: Any) -> bool:
        """Tell whether a stored `GraphRecord` belongs to this model, such as by a field from `record_fields`."""

    def describe(self, records: list[Any], rules: Mapping[str, Any]) -> list[str]:
        """Return the phrases that name the model in a report, given its records and the rules that they share."""
        return []


def all_models() -> list[Model]:
    """Return the registered models. They import the engine, so the engine finds them by name."""
    return pkgutil.resolve_name("osm_gym.models.registry:MODELS")


def model_of(graph: TypeGraph) -> Model:
    """Return the first registered model that the graph belongs to."""
    return next(model for model in all_models() if model.plays(graph))
