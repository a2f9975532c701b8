"""The model of AdWords: an offline vertex is an advertiser, and a match spends its bid from its budget.

See Mehta, Saberi, Vazirani and Vazirani, "AdWords and Generalized Online Matching", JACM 2007,
https://doi.org/10.1145/1284320.1284321.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from osm_gym.arrivals.protocol import ORDERED
from osm_gym.engine.model import Hindsight, Model
from osm_gym.engine.problem import Problem
from osm_gym.engine.rewards import GAIN
from osm_gym.engine.rules import BUDGET_REFERENCE, DEFAULT_RULES, Rules
from osm_gym.engine.state import State
from osm_gym.engine.traits import BUDGET_TRAITS, BUDGETS
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.models.adwords.lp import LPBound, Solution, solve, spread
from osm_gym.models.adwords.spending import SPENDING
from osm_gym.models.adwords.views import BudgetEdgesView, BudgetLPView
from osm_gym.support.arrays import Floats, Ints
from osm_gym.support.errors import InputError


@dataclass(frozen=True)
class BudgetsRecord:
    """What a stored result keeps of a graph's budgets. The names of the fields are its JSON keys."""

    total: float
    watched: list[str]  # The advertisers that `Cell.spent` follows one by one.


class AdWords(Model):
    """The model of the graphs whose offline vertices have budgets."""

    name = "a graph with budgets"
    supports = BUDGET_TRAITS
    views: ClassVar = {view.env_id: view for view in (BudgetLPView, BudgetEdgesView)}
    rewards: ClassVar = {"gain": GAIN}
    default_policies = ("bid-price", "re-solve", "dual-descent", "msvv", "stochastic-swor", "greedy")
    fixed_rules = ("reference", "free_disposal")
    occupancy = SPENDING

    def plays(self, graph: TypeGraph) -> bool:
        return graph.budgets is not None

    def traits(self, graph: TypeGraph) -> tuple[str, ...]:
        return (BUDGETS,)

    def checked_rules(self, graph: TypeGraph, rules: Rules) -> Rules:
        if rules.reference_name not in (DEFAULT_RULES.reference, BUDGET_REFERENCE):
            raise InputError(f"A {rules.reference_name} reference knows nothing of budgets. Leave it out.")
        rules = super().checked_rules(graph, rules.replace(reference=DEFAULT_RULES.reference))
        return rules.replace(free_disposal=False, reference=BUDGET_REFERENCE)

    def most_room(self, graph: TypeGraph) -> Ints:
        return graph._places

    def describe_state(self, graph: TypeGraph, state: State) -> str:
        assert graph.budgets is not None
        return f"the budgets total {graph.budgets.sum():.6g}"

    def total_reward(self, problem: Problem, edges: Ints) -> float:
        graph = problem.graph
        assert graph.budgets is not None
        bids = np.bincount(graph.arrays.offline[edges], graph.arrays.weight[edges], graph.n_offline)
        return float(np.minimum(bids, graph.budgets).sum())

    def hindsight(self, graph: TypeGraph) -> Hindsight:
        return LPBound(graph)

    def episode_seconds(self, problem: Problem) -> float:
        """Estimate the seconds per episode generously: for the LP, for `re-solve`'s solves and for the decisions."""
        graph = problem.graph
        degree = float(graph.degrees @ graph.rates / graph.rates.sum())
        return 0.02 + 1e-4 * graph.n_edges + 5e-7 * problem.arrivals.mean_length * (4 + degree)

    def solve_lp(self, problem: Problem) -> Solution:
        return spread(problem.graph, solve(problem.graph, problem.graph.rates))

    def reference(self, problem: Problem) -> Floats:
        return problem.lp.x.data

    def lp_bound(self, problem: Problem) -> float | None:
        """Return the LP on the rates. With the right rates it bounds the episodes' mean LP, by concavity."""
        return problem.lp.upper_bound if problem.arrivals.traits <= {ORDERED} else None

    def training_baselines(self, problem: Problem) -> list[str]:
        return ["bid-price", "msvv", "greedy"]

    def small_example(self, graph: TypeGraph) -> str:
        return "adwords:n=4,budget=2"

    def cautions(self, problem: Problem) -> list[str]:
        """Warn where bids above their budgets loosen the bound, which then lets a fraction of a query spend one."""
        graph = problem.graph
        assert graph.budgets is not None
        budgets = graph.budgets[graph.arrays.offline]
        count = np.count_nonzero((graph.arrays.weight > budgets) & (budgets > 0))
        return [
            f"Bids above their advertiser's whole budget ({count:,} of {graph.n_edges:,}) may loosen the LP bound, "
            "and so lower every ratio. Cutting them to the budget changes no gain."
        ] * bool(count)

    def record_fields(self, problem: Problem, watched: list[str]) -> dict[str, Any]:
        assert problem.graph.budgets is not None
        return {"budgets": BudgetsRecord(float(problem.graph.budgets.sum()), watched)}

    def wrote(self, record: Any) -> bool:
        return record.budgets is not None

    def describe(self, records: list[Any], rules: Mapping[str, Any]) -> list[str]:
        return ["budgets (AdWords)"]
