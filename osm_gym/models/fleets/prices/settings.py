"""Price tables made from a few settings, and the tuning of those settings for back-pressure and sampled-prices."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from osm_gym.arrivals.episodes import Episodes
from osm_gym.engine.problem import Problem
from osm_gym.graphs.type_graph import best_weights
from osm_gym.models.fleets.optimum.hindsight import FleetHindsight
from osm_gym.models.fleets.prices.evolution import PlanTrials, episode_work, tuned, tuning_batches
from osm_gym.models.fleets.prices.substitutes import substitutes_of, typical
from osm_gym.models.fleets.prices.table import BASE, NEARBY, OWN, PriceTable, Shape, table_plan, table_program
from osm_gym.support.arrays import Floats
from osm_gym.support.streams import stream_key

ROWS = 25
_EVEN_SHARE = 0.1  # The weight of time against arrivals in spacing the rows, so that quiet hours get some too.
_FLOW_WORK, _LP_WORK = 2_500_000, 120_000  # The budgets of work for the sampled duals, by solver.
_MAX_SAMPLES = 300


class TableSettings(NamedTuple):
    """The settings of a table. Prices are in typical weights, and times in typical durations.

    The fields from `own` on are logarithms.
    """

    duals: float  # The factor on the sampled prices.
    busy: float  # The base price at the start, as a share of what a unit could earn. It falls to 0.
    level: float  # A base price that falls only at the end.
    coming: float
    response: float
    own: float
    nearby: float
    fading_time: float  # Over this last part of the episode, `level` and the premiums fall to 0.
    exponent: float
    half_nearby: float  # In units per vertex.
    coming_time: float
    forgetting_time: float


_START = np.array(TableSettings(0.8, 0.0, 0.0, 0.5, 0.0, -0.7, -0.3, 0.7, -0.2, -0.5, 0.0, 1.5))
_DEVIATIONS = np.array(TableSettings(0.08, 0.04, 0.08, 0.1, 0.15, 0.2, 0.2, 0.25, 0.15, 0.25, 0.35, 0.35))


def row_times(pace_times: Floats, pace: Floats) -> Floats:
    """Return the times of a table's rows. `pace` is the share of the arrivals before each of `pace_times`."""
    return np.interp(np.linspace(0, 1, ROWS), (1 - _EVEN_SHARE) * pace + _EVEN_SHARE * pace_times, pace_times)


class TableFamily:
    """The tables that the settings can give on one problem."""

    def __init__(self, problem: Problem, times: Floats, expected: Floats, duals: Floats | None, responds: bool) -> None:
        graph = problem.graph
        assert graph.durations is not None
        self.problem = problem
        self.weight = typical(graph, best_weights(graph))
        self._times = times
        self._expected = expected
        self._duals = duals
        self._responds = responds
        self._substitutes = substitutes_of(problem)
        units = max(int(graph.capacities.sum()), 1)
        self._units_per_vertex = units / graph.n_offline
        self._duration = float(np.clip(typical(graph, np.minimum(graph.durations, 1)), 1e-6, 1))
        trips_per_unit = min(expected[-1] / units, 1 / self._duration)
        self._ahead = 1 - expected / max(expected[-1], 1e-300)
        self._earnings = self.weight * trips_per_unit * self._ahead
        self._cycle = 1 / max(trips_per_unit, 1)  # The time from one trip of a unit to its next.

    def table(self, parameters: Floats) -> PriceTable:
        """Return the table for these changes to the initial settings, each in units of its standard deviation."""
        settings = TableSettings(*(_START + _DEVIATIONS * np.clip(parameters, -40, 40)).tolist())
        fade = self.weight * -np.expm1(-self._ahead / (self._cycle * math.exp(settings.fading_time)))
        prices = np.empty((ROWS, self.problem.graph.n_offline, 3))
        prices[:, :, BASE] = (settings.busy * self._earnings + settings.level * fade)[:, None]
        prices[:, :, BASE] += 0.4 * self._earnings[:, None] if self._duals is None else settings.duals * self._duals
        prices[:, :, OWN] = math.exp(settings.own) * fade[:, None]
        prices[:, :, NEARBY] = math.exp(settings.nearby) * fade[:, None]
        shape = Shape(
            exponent=math.exp(min(settings.exponent, 2)),
            half_nearby=self._units_per_vertex * math.exp(settings.half_nearby),
            coming=min(max(settings.coming, 0.0), 1.0),
            coming_time=self._duration * math.exp(settings.coming_time),
            forgetting_time=self._duration * math.exp(settings.forgetting_time),
        )
        response = np.full(ROWS, settings.response * self._responds)
        return PriceTable(self._times, prices, self._expected, response, shape, self._substitutes)

    def trials(self, table_of: Callable[[Floats], PriceTable]) -> PlanTrials:
        problem = self.problem
        program = table_program(problem, self.table(np.zeros(len(_START))))
        overlap = program.plan.overlap
        return PlanTrials(problem, program, lambda parameters: table_plan(problem.graph, table_of(parameters), overlap))

    def tuned(self, batches: Sequence[Episodes]) -> Floats:
        return tuned(self.problem, self.trials(self.table), len(_START), batches)


def sample_count(problem: Problem) -> int:
    """Return how many episodes' duals fit in a fixed budget of work. A solve's cost grows faster than its size."""
    work = episode_work(problem)
    budget = _FLOW_WORK if problem.hindsight.exact else _LP_WORK
    return int(np.clip(budget / (work * max(work / 10_000, 1) ** 0.5), 1, _MAX_SAMPLES))


def _tuned_table(problem: Problem, sampled: bool) -> PriceTable:
    arrivals = problem.arrivals.expected
    pace_times = np.linspace(0, 1, len(arrivals.pace))
    times = row_times(pace_times, arrivals.pace)
    expected = arrivals.mean_length * np.interp(times, pace_times, arrivals.pace)
    duals = None
    if sampled:
        duals = FleetHindsight(problem.graph).unit_values(
            arrivals.draw(stream_key("duals"), 0, sample_count(problem)), times
        )
    # At the known rates a busy morning says nothing about the afternoon, so there is no response to tune.
    family = TableFamily(problem, times, expected, duals, responds=False)
    return family.table(family.tuned(problem.derived(tuning_batches)))


def back_pressure_table(problem: Problem) -> PriceTable:
    return _tuned_table(problem, sampled=False)


def sampled_prices_table(problem: Problem) -> PriceTable:
    return _tuned_table(problem, sampled=True)
