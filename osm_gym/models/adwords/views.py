"""What the main environment and the adversarial one show of a graph with budgets."""

from osm_gym.engine.problem import Problem
from osm_gym.engine.traits import BUDGET_TRAITS, BUDGETS
from osm_gym.models.matching.views import SUM_ROUNDING, UNBOUNDED, EdgesView, LPView, VertexView
from osm_gym.support.errors import InputError


class _WithBudgets(VertexView):
    """The part of a view that adds `budget_left`."""

    supports = BUDGET_TRAITS

    def _padded_bounds(self) -> dict[str, float]:
        return super()._padded_bounds() | {"budget_left": UNBOUNDED}

    def _model_bounds(self, problem: Problem) -> dict[str, float]:
        graph = problem.graph
        assert graph.budgets is not None
        most = graph.budgets.max() * SUM_ROUNDING
        return super()._model_bounds(problem) | {"budget_left": most, "held": most, "room": graph._places.max()}

    def check(self, problem: Problem) -> None:
        if BUDGETS not in problem.traits:
            raise InputError(f"{problem.graph.name} has no budgets, and other graphs here do. Give each its own env.")
        super().check(problem)


class BudgetLPView(_WithBudgets, LPView):
    """The view of the main environment on a graph with budgets."""

    pads = True


class BudgetEdgesView(_WithBudgets, EdgesView):
    """The view of the adversarial model on a graph with budgets. It has no `room`, which would reveal later bids."""

    shown = ("held", "gain", "weight", "budget_left")
