"""Mean-field values V_j(budget left, t): what an advertiser's budget will still add to the total.

An advertiser is taken to face its rivals' surpluses as given, so that it has a dynamic program of its own. A round of
the fit plays sampled episodes to see those surpluses, and then solves each program backwards over the same arrivals.
The method is this project's own.
"""

import math
from collections.abc import Iterator

import numpy as np

from osm_gym.engine.problem import Problem
from osm_gym.engine.state import SKIP, State, apply_action, clear, gain, new_state
from osm_gym.graphs.type_graph import GraphArrays
from osm_gym.support.arrays import Floats, Ints, signed
from osm_gym.support.compiled import inline, kernel
from osm_gym.support.spans import span
from osm_gym.support.streams import stream_key

_FIT_KEY = stream_key("budget values")
_CHOICE_KEY = stream_key("choice of budget values")
_CHOICE_VISITS = 400_000
_DISCOUNTS = (1.0, 0.9)
_ROUNDS = 16
_MIN_ROUNDS = 4
_VISITS = 150_000  # The edges of all the arrivals that one round samples.
_MAX_VISITS = 10_000_000  # In all rounds. Only very long episodes reach it.
_MIN_EPISODES, _MAX_EPISODES = 2, 2_000
_MAX_GRID = 48  # The number of equal steps of the budget, and of the time.
_MAX_CELLS = 8_000_000


@inline
def _between_levels(row: Floats, position: float) -> float:
    level = min(int(position), len(row) - 2)
    return row[level] + (position - level) * (row[level + 1] - row[level])


@inline
def value_lost(values: Floats, state: State, offline: int, amount: float, time: float) -> float:
    """Return by how much an advertiser's value falls if it spends this amount now."""
    budgets = state.budgets
    assert budgets is not None
    steps = values.shape[2] - 1
    before = budgets.left[offline] / budgets.total[offline] * steps
    after = max(before - amount / budgets.total[offline] * steps, 0.0)
    moment = time * (len(values) - 1)
    earlier = min(int(moment), len(values) - 2)
    lost = 0.0
    for later in range(2):
        row = values[earlier + later, offline]
        lost += (1 - abs(moment - earlier - later)) * (_between_levels(row, before) - _between_levels(row, after))
    return min(lost, amount)


@kernel
def _play(
    graph: GraphArrays, state: State, values: Floats, start: Ints, types: Ints, times: Floats, seen: Floats
) -> float:
    """Play the episodes by these values, and return the total reward.

    For each arrival, write to `seen` the winning edge, its surplus and the runner-up's.
    """
    total = 0.0
    for episode in range(len(start) - 1):
        clear(state, None)
        for step in range(start[episode], start[episode + 1]):
            winner, best, second = SKIP, 0.0, 0.0
            for edge in span(graph.start, types[step]):
                amount = gain(graph, state, edge)
                if amount > 0:
                    surplus = amount - value_lost(values, state, graph.offline[edge], amount, times[step])
                    second = max(second, min(best, surplus))
                    if surplus > best or winner == SKIP:
                        winner, best = signed(edge), surplus
            seen[step, 0] = winner
            seen[step, 1] = best
            seen[step, 2] = second
            if winner != SKIP:
                total += apply_action(graph, state, winner, None, 0).reward
    return total


@kernel
def _solve_backwards(
    graph: GraphArrays, budgets: Floats, types: Ints, times: Floats, seen: Floats, share: float, values: Floats
) -> None:
    """Fill in the values, from arrivals in order of falling time, each of which counts as `share` of an arrival."""
    steps = values.shape[2] - 1
    step = 0
    for moment in range(len(values) - 2, -1, -1):
        for offline in range(len(budgets)):
            for level in range(steps + 1):
                values[moment, offline, level] = values[moment + 1, offline, level]
        while step < len(types) and times[step] * (len(values) - 1) >= moment:
            for edge in span(graph.start, types[step]):
                offline = graph.offline[edge]
                rival = seen[step, 2] if edge == seen[step, 0] else seen[step, 1]
                if graph.weight[edge] <= rival or budgets[offline] == 0:
                    continue
                row = values[moment, offline]
                unit = budgets[offline] / steps
                bid = graph.weight[edge] / unit
                for level in range(steps, 0, -1):  # Downwards, so that each level reads the old values below it.
                    spent = min(bid, level)
                    surplus = spent * unit - row[level] + _between_levels(row, level - spent)
                    row[level] += share * max(surplus - rival, 0.0)
            step += 1


def _sample(problem: Problem, key: int, first: int, count: int) -> tuple[Ints, Ints, Floats]:
    """Draw episodes at the known rates. Return where each starts, and the arrivals' types and times."""
    episodes = problem.arrivals.draw(key, first, count)
    return episodes.start.astype(np.int64), episodes.types.astype(np.int64), episodes.times.astype(float)


def _fits(problem: Problem, count: int, rounds: int) -> Iterator[Floats]:
    """Yield the values after rounds 2, 4, 8 and so on, and after the last. Each round samples `count` episodes."""
    graph = problem.graph
    grid = min(max(math.isqrt(_MAX_CELLS // graph.n_offline), 2), _MAX_GRID)
    values = np.zeros((grid + 1, graph.n_offline, grid + 1))
    state = new_state(problem)
    budgets = np.array(graph.budgets)
    for number in range(1, rounds + 1):
        start, types, times = _sample(problem, _FIT_KEY, number * count, count)
        seen = np.zeros((len(types), 3))
        _play(graph.arrays, state, values, start, types, times, seen)
        order = np.argsort(-times, kind="stable")
        response = np.zeros_like(values)
        _solve_backwards(graph.arrays, budgets, types[order], times[order], seen[order], 1 / count, response)
        values = values + (response - values) * 2 / (number + 2)  # Averaging damps the swings of best responses.
        if number == rounds or (number > 1 and number.bit_count() == 1):
            yield values


def fit_values(problem: Problem) -> Floats:
    """Return the values, as times × advertisers × levels of the budget left. Both grids are evenly spaced.

    Advertisers are not truly independent, so the last round's values need not play best. A few rounds' values, whole
    and discounted, therefore play the same fresh episodes, and those that earn the most are kept.
    """
    graph = problem.graph
    visits = max(float(graph.rates @ graph.degrees), 1.0)
    count = int(min(max(_VISITS / visits, _MIN_EPISODES), _MAX_EPISODES))
    rounds = int(min(max(_MAX_VISITS / (count * visits), _MIN_ROUNDS), _ROUNDS))
    start, types, times = _sample(problem, _CHOICE_KEY, 0, max(int(_CHOICE_VISITS / max(visits, 20)), 1))
    state = new_state(problem)
    seen = np.zeros((len(types), 3))
    candidates = (discount * values for values in _fits(problem, count, rounds) for discount in _DISCOUNTS)
    return max(candidates, key=lambda values: _play(graph.arrays, state, values, start, types, times, seen))
