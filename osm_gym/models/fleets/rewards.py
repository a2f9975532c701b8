"""The regret of each decision on a fleet, for training and for reports.

A decision's regret is by how much it lowered the best total still within reach in hindsight. It is exact where every
type has a destination. The method is this project's own, and `optimum/flow.py` describes it.
"""

from typing import NamedTuple

import numpy as np

from osm_gym.arrivals.episodes import Episodes, empty_episodes
from osm_gym.engine.hooks import Hooks
from osm_gym.engine.problem import Problem
from osm_gym.engine.rewards import GAIN, Reward
from osm_gym.engine.state import SKIP, Arrival, State
from osm_gym.graphs.type_graph import GraphArrays
from osm_gym.models.fleets.optimum.flow import Flow, force, optimal_flow
from osm_gym.models.fleets.optimum.options import TripOptions, trips_of
from osm_gym.models.matching.optimum.hindsight import ROUNDING
from osm_gym.support.arrays import Floats, Ints, signed
from osm_gym.support.compiled import inline, kernel


class _Rest(NamedTuple):
    """The optimum of the arrivals that are still to come."""

    flow: Flow
    trips: TripOptions
    position: Ints  # One number: the arrivals that have been decided.
    rounding: float  # A regret up to this is 0.


def _rest_of(problem: Problem, episodes: Episodes, index: int = 0) -> _Rest:
    graph = problem.graph
    trips = trips_of(graph, episodes, index)
    rounding = ROUNDING * float(trips.weight.max(initial=0))
    return _Rest(optimal_flow(trips, graph.capacities), trips, np.zeros(1, np.int64), rounding)


@inline
def _decide_next(rest: _Rest, edge: int) -> float:
    """Give the next arrival this edge, or SKIP, and return the regret."""
    arrival = rest.position[0]
    rest.position[0] += 1
    first = signed(rest.trips.start[arrival])
    option = -1 if edge == SKIP else first + edge - rest.trips.edge[first]
    regret = force(rest.flow, rest.trips, arrival, option)
    return regret if regret > rest.rounding else 0.0


@kernel
def _regrets_into(rest: _Rest, edges: Ints, lost: Floats, best: Ints) -> None:
    for step in range(len(edges)):
        planned = rest.flow.takers.option[step]
        lost[step] = _decide_next(rest, edges[step])
        if lost[step]:
            best[step] = SKIP if planned < 0 else rest.trips.edge[planned]


def regrets(problem: Problem, episodes: Episodes, edges: Ints) -> tuple[Floats, Ints]:
    """Return the regret of each arrival's edge, and a best edge from the same state."""
    lost = np.zeros(len(edges))
    best = edges.copy()
    for index in range(len(episodes.start) - 1):
        own = slice(*episodes.start[index : index + 2])
        _regrets_into(_rest_of(problem, episodes, index), edges[own], lost[own], best[own])
    return lost, best


@inline
def _bonus(graph: GraphArrays, state: State, memory: _Rest, arrival: Arrival, edge: int, next_time: float) -> float:
    """Return the bonus that turns the action's gain into minus its regret."""
    return -_decide_next(memory, edge) - (0.0 if edge == SKIP else graph.weight[edge])


def _blank_rest(problem: Problem) -> _Rest:
    return _rest_of(problem, empty_episodes(1, 0))


REWARDS = {"gain": GAIN, "regret": Reward(Hooks(), _blank_rest, _bonus, _rest_of)}
