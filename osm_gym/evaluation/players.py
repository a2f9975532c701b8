"""What `compare` accepts as a policy: names, paths, compiled policies, models and plain functions."""

import dataclasses
import hashlib
import os
import pickle
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from osm_gym.engine.agent import Agent
from osm_gym.engine.policy import GREEDY_SUFFIX, Policy
from osm_gym.engine.problem import Problem
from osm_gym.engine.rollout import Rollout
from osm_gym.envs.batch import Batch
from osm_gym.envs.candidates_view import CandidatesView
from osm_gym.envs.vertex_views import LPView
from osm_gym.evaluation.models import model_chooser, model_digest, model_view
from osm_gym.evaluation.record import PolicyRecord
from osm_gym.evaluation.stepping import SteppedRollout
from osm_gym.lookup import make_policy, policy_class, registered
from osm_gym.signals.features import CANDIDATES
from osm_gym.signals.scorer import Scorer
from osm_gym.support.arrays import Singles
from osm_gym.support.compiled import source_digest
from osm_gym.support.errors import InputError
from osm_gym.support.text import distinct

_FLOATS_A_PREDICTION = 500_000


@dataclass(frozen=True)
class _OnCandidates:
    function: Callable[[Any], Any]
    view: CandidatesView


def on_candidates(function: Callable[[Any], Any], *, candidates: int = CANDIDATES, pass_over: bool = False) -> Any:
    """Have `compare` give this function the observations of OnlineStochasticMatchingCandidates-v0."""
    return _OnCandidates(function, CandidatesView(candidates, pass_over))


class Player:
    record: PolicyRecord
    uses_reference = True
    identity: str | None = None  # Equal only for players that act alike. Without one, its cells are not kept.

    def objection(self, problem: Problem) -> str | None:
        return None

    def extension(self, problem: Problem) -> str | None:
        return None

    def proven_ratio(self, problem: Problem) -> float | None:
        return None

    def rollout(self, problem: Problem, seed: int) -> Rollout | SteppedRollout:
        raise NotImplementedError


class _Compiled(Player):
    def __init__(self, source: Any, greedy: bool) -> None:
        self._policy = policy = make_policy(source, greedy=greedy)
        kind = type(policy)
        named = isinstance(source, str | os.PathLike) or (
            policy.name in registered() and policy_class(policy.name) is kind
        )
        self.record = PolicyRecord(policy.label, policy.label, policy.label if named else None, *policy.guarantee[:2])
        self.uses_reference = policy.uses_reference
        if named and (code := source_digest(kind.__module__)):
            self.identity = code + hashlib.sha256(pickle.dumps(policy)).hexdigest()

    def objection(self, problem: Problem) -> str | None:
        return self._policy.objection(problem)

    def extension(self, problem: Problem) -> str | None:
        return self._policy.extension(problem)

    def proven_ratio(self, problem: Problem) -> float | None:
        return self._policy.proven_ratio(problem)

    def rollout(self, problem: Problem, seed: int) -> Rollout:
        return Rollout(self._policy, problem, seed)


def _unproven(name: str, greedy: bool, source: str | None = None) -> PolicyRecord:
    suffix = GREEDY_SUFFIX * greedy
    return PolicyRecord(name + suffix, name + suffix, source and source + suffix, None, "no worst-case guarantee")


class _Model(Player):
    def __init__(self, model: Any, greedy: bool) -> None:
        path = getattr(model, "loaded_from", None)  # The CLI notes it.
        self._model, self._greedy = model, greedy
        self.record = _unproven(path or type(model).__name__, greedy, path)
        self.identity = (digest := model_digest(model)) and f"{digest} {greedy}"

    def objection(self, problem: Problem) -> str | None:
        model_view(self._model, self.record.name, problem.graph)
        return None

    def rollout(self, problem: Problem, seed: int) -> SteppedRollout:
        view = model_view(self._model, self.record.name, problem.graph)
        lanes = max(1, min(128, _FLOATS_A_PREDICTION // max(view.width, int(problem.arrivals.mean_length))))
        return SteppedRollout(problem, view, lanes, lambda: model_chooser(self._model), self._greedy)


class _Function(Player):
    """It plays one episode at a time and in order, so it may keep state."""

    def __init__(self, source: Any, greedy: bool) -> None:
        self._function: Any = source.function if isinstance(source, _OnCandidates) else source
        self._view = source.view if isinstance(source, _OnCandidates) else None
        name = getattr(self._function, "__name__", type(self._function).__name__)
        self._greedy, self.record = greedy, _unproven(name, greedy)

    def _choose(self, batch: Batch, floats: Singles) -> Any:
        return [
            batch.checked(self._function(batch.view.observation(floats[0], batch.masks[0], batch.status["type"][0])))
        ]

    def rollout(self, problem: Problem, seed: int) -> SteppedRollout:
        return SteppedRollout(problem, self._view or LPView(problem.graph), 1, lambda: self._choose, self._greedy)


def _player(source: Any, greedy: bool) -> Player:
    if isinstance(source, type) and issubclass(source, Policy):
        source = source()
    if isinstance(source, str | os.PathLike | Policy | Scorer | Agent):
        return _Compiled(source.policy if isinstance(source, Agent) else source, greedy)
    if all(hasattr(source, name) for name in ("predict", "observation_space", "action_space")):
        return _Model(source, greedy)
    if callable(source) or isinstance(source, _OnCandidates):
        return _Function(source, greedy)
    raise InputError(
        f"A {type(source).__name__} is not a policy. Give a name, a saved policy's path, "
        "a stable-baselines3 model, or a function from an observation to an action."
    )


def _groups(sources: list[Any], greedy: bool) -> Iterator[tuple[str, list[Player]]]:
    names = [source for source in sources if isinstance(source, str)]
    seen = set()
    for source in sources:
        if isinstance(source, Mapping):
            for name, members in source.items():
                players = [
                    _player(one, greedy) for one in (members if isinstance(members, list | tuple) else [members])
                ]
                if not players:
                    raise InputError(f"The group {name!r} is empty. Give it at least one policy.")
                yield str(name), players
        elif not isinstance(source, str):
            player = _player(source, greedy)
            yield player.record.name, [player]
        elif source not in seen:
            seen.add(source)
            suffix = source.removeprefix("all")
            everything = source in ("all", "all" + GREEDY_SUFFIX)
            for name in (
                [name + suffix for name in registered() if name + suffix not in names] if everything else [source]
            ):
                player = _player(name, greedy)
                player.record = dataclasses.replace(player.record, from_all=everything)
                yield player.record.name, [player]


def make_players(policies: Any, greedy: bool) -> list[Player]:
    groups = list(_groups(list(policies) if isinstance(policies, list | tuple) else [policies], greedy))
    if not groups:
        raise InputError("There is no policy to compare. Give at least one, such as 'regularized-greedy'.")
    labels = distinct([name for name, _ in groups])
    rows = [(label, player) for label, (_, members) in zip(labels, groups, strict=True) for player in members]
    for name, (group, player) in zip(distinct([group for group, _ in rows]), rows, strict=True):
        player.record = dataclasses.replace(player.record, name=name, group=group)
    return [player for _, player in rows]
