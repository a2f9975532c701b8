"""The policies for fleets that price a unit at both ends of its trip. They differ only in their table of prices."""

import copy
from pathlib import Path
from typing import Any

import numpy as np

from osm_gym.authoring import Arrival, Guarantee, Policy, Problem, Program, State
from osm_gym.engine.traits import FLEET_TRAITS
from osm_gym.models.fleets.model import needs_a_fleet
from osm_gym.models.fleets.prices.saved import SavedTable, edges_digest
from osm_gym.models.fleets.prices.settings import back_pressure_table, sampled_prices_table
from osm_gym.models.fleets.prices.table import PriceTable, table_program
from osm_gym.models.scorer import load_saved
from osm_gym.support.errors import InputError
from osm_gym.support.streams import new_stream

from .pricing import explain_by_costs


class TablePolicy(Policy):
    """The base of the policies that play a fleet by the prices that `table` returns."""

    supports = FLEET_TRAITS
    uses_weights = True

    def table(self, problem: Problem) -> PriceTable:
        raise NotImplementedError

    def objection(self, problem: Problem) -> str | None:
        return needs_a_fleet(problem)

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Program:
        return table_program(problem, self.table(problem))

    def explain(self, problem: Problem, state: State, memory: Any, arrival: Arrival) -> list[dict[str, Any]]:
        program = self.program(problem, seed=0)
        memory = copy.deepcopy(memory)
        program.decide(problem.graph.arrays, state, program.plan, memory, arrival, new_stream())
        first = int(problem.graph.arrays.start[arrival.type])

        def costs(edge: int, offline: int) -> dict[str, float]:
            return {"price": float(memory.price[edge - first]), "on_return": -float(memory.return_price[edge - first])}

        return explain_by_costs(problem, state, arrival, costs)


class BackPressure(TablePolicy):
    """Back-pressure takes the best positive score: the gain, minus the unit's price here, plus its price on return.

    A unit costs more where few are idle, and is worth more where few are idle or on their way.

    The method follows Kanoria and Qian, "Blind Dynamic Resource Allocation in Closed Networks via Mirror Backpressure",
    Management Science 2024: <https://arxiv.org/abs/1903.02764>.
    """

    name = "back-pressure"
    guarantee = Guarantee(None, "no worst-case guarantee; for fleets", "after Kanoria and Qian")

    def table(self, problem: Problem) -> PriceTable:
        return problem.derived(back_pressure_table)


class SampledPrices(TablePolicy):
    """Sampled Prices plays the rule of `BackPressure`, with base prices from the duals of the hindsight optimum.

    The duals are averaged over episodes drawn from the known rates. The method is this project's own: see
    docs/fleets.md.
    """

    name = "sampled-prices"
    guarantee = Guarantee(None, "no worst-case guarantee; for fleets", "this project")

    def objection(self, problem: Problem) -> str | None:
        try:
            problem.hindsight.check_size(problem.arrivals.expected.mean_length)
        except InputError as error:
            return f"its prices come from hindsight. {error} back-pressure has no such limit."
        return super().objection(problem)

    def table(self, problem: Problem) -> PriceTable:
        return problem.derived(sampled_prices_table)


_SHIPPED = ("bikeshare-fleet", "manhattan", "manhattan-dispatch")


class LearnedPrices(TablePolicy):
    """Learned Prices plays the rule of `BackPressure` with a price table that was trained on one fleet.

    The method is this project's own. docs/fleets.md has the commands that trained the shipped tables.

    Args:
        source: A trained table. The default is the shipped table for the graph, if that is a fleet of the catalogue.
        name: The policy's name in results, if `source` is given.
        greedy: Whether to take the largest gain where the policy would skip.
    """

    name = "learned-prices"
    guarantee = Guarantee(None, "no worst-case guarantee; for the catalogue's fleets", "this project")

    def __init__(self, source: SavedTable | None = None, name: str = "table", *, greedy: bool = False) -> None:
        super().__init__(greedy=greedy)
        self._given = source
        if source is not None:
            self.name = name

    def _saved(self, problem: Problem) -> SavedTable | None:
        return self._given or problem.derived(shipped_table)

    def objection(self, problem: Problem) -> str | None:
        if objection := super().objection(problem):
            return objection
        if saved := self._saved(problem):
            return saved.mismatch(problem.graph)
        return f"it has prices only for {', '.join(_SHIPPED)}. Train some for this graph with osm-gym train."

    def extension(self, problem: Problem) -> str | None:
        saved = self._saved(problem)
        if saved and saved.edges != edges_digest(problem.graph):
            return "was trained on a fleet with the same labels of offline vertices, but other edges or another order"
        return None

    def table(self, problem: Problem) -> PriceTable:
        saved = self._saved(problem)
        assert saved is not None
        return saved.table_on(problem.graph)


def shipped_table(problem: Problem) -> SavedTable | None:
    """Return the shipped table for this graph, or None. It matches by edges, since labels may be mere numbers."""
    tables = (load_saved(Path(__file__).with_name(f"learned-prices-{name}.json")) for name in _SHIPPED)
    edges = edges_digest(problem.graph)
    return next((saved for saved in tables if isinstance(saved, SavedTable) and saved.edges == edges), None)
