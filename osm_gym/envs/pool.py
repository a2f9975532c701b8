"""Drawn problems, kept for a while: preparing one takes as long as thousands of steps."""

from osm_gym.engine.problem import Problem
from osm_gym.envs.problems import Problems
from osm_gym.support.errors import check_whole
from osm_gym.support.streams import stream_key

POOL_SIZE = 128
_FIRST_DRAWS = 16  # After a seed, this many are drawn before any is played again.
_MAX_EDGES = 1_000_000  # Of all the problems, unless there are only two.
# A draw is paid for by this many arrivals, and so many more for each edge. Counting seconds would not be reproducible.
_ARRIVALS_A_DRAW = 1_000
_ARRIVALS_AN_EDGE = 2


class Pool:
    """Of a size of 0, it draws a problem for every episode."""

    def __init__(self, source: Problems, size: int) -> None:
        self._source = source
        self._size = check_whole("pool", size, 0, 1_000_000)
        self.clear()

    def clear(self) -> None:
        self.problems: list[Problem] = []  # Oldest first.
        self._draws = 0
        self._owed = 0.0  # The arrivals to play before the next draw.

    def for_episode(self, key: int, episode: int) -> Problem:
        if self._source.listed or not self._size:
            return self._source.for_episode(key, episode)
        if self._draws < _FIRST_DRAWS or self._owed <= 0:
            problem = self._draw(key, episode)
        else:
            problem = self.problems[stream_key("pool", key, episode) % len(self.problems)]
        self._owed -= max(problem.arrivals.mean_length, 1)
        return problem

    def _draw(self, key: int, episode: int) -> Problem:
        problem = self._source.for_episode(key, episode).for_training()
        self._draws += 1
        self._owed = _ARRIVALS_A_DRAW + _ARRIVALS_AN_EDGE * problem.graph.n_edges
        self.problems = [*self.problems, problem][-self._size :]
        while len(self.problems) > 2 and sum(one.graph.n_edges for one in self.problems) > _MAX_EDGES:
            del self.problems[0]
        return problem
