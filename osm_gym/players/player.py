"""What a sweep needs of a policy, whether it is compiled or lives in Python."""

from osm_gym.engine.problem import Problem
from osm_gym.engine.rollout import Rollout
from osm_gym.players.stepping import SteppedRollout
from osm_gym.results.record import PolicyRecord


class Player:
    record: PolicyRecord
    uses_reference = True
    safe = False  # Whether it plays behind the guard of `+safe`.
    # Of a player that lives in Python, equal only for those that act alike. Without one, its cells are not kept.
    identity: str | None = None

    def objection(self, problem: Problem) -> str | None:
        return None

    def extension(self, problem: Problem) -> str | None:
        return None

    def proven_ratio(self, problem: Problem) -> float | None:
        return None

    def rollout(self, problem: Problem, seed: int) -> Rollout | SteppedRollout:
        raise NotImplementedError
