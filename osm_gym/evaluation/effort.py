"""How many episodes to play and to analyse. The numbers follow from the problem's size, and never from a clock."""

import math

from osm_gym.engine.model import DEFAULT_EPISODES
from osm_gym.engine.problem import Problem

_ROUND_COUNTS = (5_000, 2_000, 1_000, 500, 200, 100, 50, 20, 10, 5, 2)
_MAX_TRACED = 200
_MAX_TRACED_ARRIVALS = 2_000_000
_MAX_DISSECTED_ARRIVALS = 10_000
_MAX_DISSECTED_LOGGED = 150_000  # A log gets more, since its first days need not be like the rest.
_LONGEST_DISSECTED = 50_000
_MAX_COUNTED_TYPES = 100_000
_EPISODES_SECONDS = 70.0
_TRACING_SECONDS = 10.0
_DISSECTING_SECONDS = 5.0  # Of playing. The regrets then cost a few times as much.
_OPTIMA_PER_TRACE = 4  # The ten shorter optima of a timeline cost as much as this many whole ones.


def _affordable(problem: Problem, seconds: float) -> float:
    """Return how many episodes fit in about this many seconds of one core."""
    each = problem.model.episode_seconds(problem)
    return seconds / each if each else math.inf


def default_episodes(problem: Problem) -> int:
    """Return the default number of episodes, or a smaller round number where the optimum is costly."""
    affordable = _affordable(problem, _EPISODES_SECONDS)
    return next((count for count in (DEFAULT_EPISODES, *_ROUND_COUNTS) if count <= affordable), 1)


def traced_episodes(problem: Problem, episodes: int) -> int:
    """Return how many of the first episodes go into the timeline of rewards. Each costs ten more optima.

    A log's days are few and differ from one another, so all of them may be traced.
    """
    arrivals = problem.arrivals
    wanted = episodes // 20 if arrivals.log is None else episodes
    traced = max(1, min(wanted, int(_MAX_TRACED_ARRIVALS / max(arrivals.mean_length, 1)), _MAX_TRACED))
    return int(min(traced, _affordable(problem, _TRACING_SECONDS / _OPTIMA_PER_TRACE)))


def dissected_episodes(problem: Problem, traced: int) -> int:
    """Return how many of the traced episodes have the regret of every decision worked out."""
    length = max(problem.arrivals.mean_length, 1)
    if not (problem.model.has_regrets and problem.hindsight.exact) or length > _LONGEST_DISSECTED:
        return 0
    most = _MAX_DISSECTED_LOGGED if problem.arrivals.log else _MAX_DISSECTED_ARRIVALS
    return int(min(traced, max(1, most // length), _affordable(problem, _DISSECTING_SECONDS)))


def counted_episodes(problem: Problem, episodes: int) -> int:
    """Return in how many of the first episodes each type's arrivals and matches are counted."""
    if problem.graph.n_types > _MAX_COUNTED_TYPES:
        return 0
    return episodes if problem.arrivals.count else min(episodes, max(1_000, episodes // 10))
