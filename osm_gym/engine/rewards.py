"""Training rewards. Each adds a bonus to the gain, and none changes the state or the observations."""

from collections.abc import Callable
from typing import NamedTuple

from osm_gym.arrivals.episodes import Episodes
from osm_gym.engine.hooks import Hooks, Memory
from osm_gym.engine.model import all_models
from osm_gym.engine.problem import Problem
from osm_gym.engine.state import Arrival, State
from osm_gym.graphs.type_graph import GraphArrays
from osm_gym.support.compiled import inline
from osm_gym.support.errors import check_choice


class Reward(NamedTuple):
    """The functions of a training reward.

    Of its hooks, only `start` and `update` are called. A reward may see the future: in place of a plan, `start` is
    given the types of the whole episode.
    """

    hooks: Hooks
    memory: Callable[[Problem], Memory]
    # `bonus` is called before each match or skip, with the arrival, its edge and the time of the next arrival.
    bonus: Callable[[GraphArrays, State, Memory, Arrival, int, float], float]
    # If given, it makes the memory anew for each episode, in Python. The episodes must be drawn in Python too.
    memory_for: Callable[[Problem, Episodes], Memory] | None = None


def _no_memory(problem: Problem) -> Memory:
    return ()


@inline
def _no_bonus(graph: GraphArrays, state: State, memory: Memory, arrival: Arrival, edge: int, next_time: float) -> float:
    return 0.0


GAIN = Reward(Hooks(), _no_memory, _no_bonus)


def checked_reward(name: str) -> str:
    """Return the name of a reward, or raise an error if no model offers it."""
    return check_choice("reward", name, dict.fromkeys(known for model in all_models() for known in model.rewards))
