"""What `compare` accepts as a policy: names, paths, compiled policies, trained models and plain functions.

Each becomes a player, which has the policy's record, says whether it can play a problem, and makes its rollout.
"""

import dataclasses
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, overload

from osm_gym.engine.agent import Agent
from osm_gym.engine.policy import SAFE_SUFFIX, Policy
from osm_gym.engine.problem import Problem
from osm_gym.engine.rollout import Rollout
from osm_gym.engine.shortlist import CANDIDATES, MAX_CANDIDATES
from osm_gym.engine.view import CANDIDATES_V0, CANDIDATES_V1, MAIN, MAIN_V0
from osm_gym.envs.kinds import view_class
from osm_gym.envs.problems import checked_padding
from osm_gym.evaluation.players.python_players import FunctionPlayer, ModelPlayer, OnEnv
from osm_gym.evaluation.players.saved_models import load_model, model_path
from osm_gym.evaluation.players.sb3_models import SB3Model, check_training, compiled_form, is_model
from osm_gym.evaluation.players.wrapped import Wrap
from osm_gym.evaluation.results.record import PolicyRecord
from osm_gym.models.matching.guard import Guarded
from osm_gym.models.scorer import Scorer
from osm_gym.registry import Source, make_policy, names_a_model, parse_source, policy_class, registered
from osm_gym.support.compiled import code_digest
from osm_gym.support.errors import InputError, check_flag, check_whole
from osm_gym.support.files import PathLike
from osm_gym.support.text import distinct


@dataclasses.dataclass(frozen=True)
class Safe:
    """A function, a model or "all", marked so that `compare` plays it behind the guard of `+safe`."""

    source: object  # A name or a path is held as a `Source`.
    text: str | None = None  # The same as text, such as "all+safe", if it was given as text.


PythonPolicy = Callable[[Any], Any] | SB3Model | PathLike
PolicySource = PythonPolicy | Policy | type[Policy] | Scorer | OnEnv | Safe
# A dict names its policies, and a list in it groups the training seeds of one method.
NamedPolicies = Mapping[str, PolicySource | Sequence[PolicySource]]
Policies = PolicySource | NamedPolicies | Sequence[PolicySource | NamedPolicies]


def on_env(
    policy: PythonPolicy,
    env_id: str | None = None,
    *,
    wrap: Wrap | None = None,
    batched: bool = False,
    candidates: int | None = None,
    pass_over: bool | None = None,
    lp: bool | None = None,
    pad_to: tuple[int, int] | None = None,
) -> OnEnv:
    """Have `compare` play a policy on the environment, and under the wrappers, that it was trained with.

    The graph and the rules of play are those of `compare`, and so is the reward: wrappers cannot change the score.

    Args:
        policy: A function from an observation to an action, a stable-baselines3 model, or the path of a .zip model.
            If a function has a method `reset(problem)`, that is called before each episode.
        env_id: The id of one of this package's environments. The default is OnlineStochasticMatching-v1 if any option
            of `gym.make` is given, or else -v0 if `wrap` is. With neither, the policy plays as in a plain `compare`.
        wrap: A function that takes an environment and returns it under wrappers. A wrapper's class will do.
        batched: Give the function the observations of many episodes at once, as a vector environment would, and
            take an action for each. `reset` is then called before each set of episodes. Models are always batched.
        candidates: The length of the shortlist, as in `gym.make`, for the environments that have one.
        pass_over: Whether arrivals that leave no choice are settled without the policy, as in `gym.make`.
        lp: Whether the observations show the LP, as in `gym.make`.
        pad_to: The numbers of types and of offline vertices that observations are padded to, as in `gym.make`.

    Returns:
        A policy for `compare`, `benchmark` or `worst_case`.
    """
    if isinstance(policy, Safe):
        raise InputError("safe goes on the outside. Write osm_gym.safe(osm_gym.on_env(policy, ...)).")
    source: object = policy
    if isinstance(policy, str | os.PathLike) and names_a_model(policy):
        source = Source("model", os.fspath(policy))
    elif isinstance(policy, Policy | type) or not (callable(policy) or is_model(policy)):
        raise InputError(
            f"on_env takes a function, a model or the path of a .zip model, not {policy!r}. "
            "Baselines and exported scorers need no environment: give them to compare as they are."
        )
    if wrap is not None and not callable(wrap):
        raise InputError("wrap must be a function, such as lambda env: FlattenObservation(env), or a wrapper's class.")
    options: dict[str, Any] = {}
    if candidates is not None:
        options["candidates"] = check_whole("candidates", candidates, 1, MAX_CANDIDATES)
    if pass_over is not None:
        options["pass_over"] = check_flag("pass_over", pass_over)
    if lp is not None:
        options["lp"] = check_flag("lp", lp)
    if pad_to is not None:
        options["pad_to"] = checked_padding(pad_to)
    if env_id is None and (options or wrap):
        env_id = MAIN if options else MAIN_V0
    if env_id is not None:
        env_id = view_class(env_id).env_id
        for name in options.keys() - view_class(env_id).options:
            other = CANDIDATES_V1 if name == "candidates" else MAIN
            raise InputError(f"{env_id} has no option {name}. Leave it out, or use {other}.")
    return OnEnv(source, env_id, wrap, check_flag("batched", batched), options)


def on_candidates(function: Callable[[Any], Any], *, candidates: int = CANDIDATES, pass_over: bool = False) -> OnEnv:
    """Have `compare` give a function the observations of OnlineStochasticMatchingCandidates-v0.

    Args:
        function: A function from an observation to an action.
        candidates: The length of the shortlist.
        pass_over: Whether arrivals that leave no choice are settled without the function.

    Returns:
        A policy for `compare`, as from `on_env`.
    """
    return on_env(function, CANDIDATES_V0, candidates=candidates, pass_over=pass_over)


@overload
def safe(policy: Policy | type[Policy] | Scorer) -> Policy: ...
@overload
def safe(policy: object) -> Policy | Safe: ...
def safe(policy: object) -> Policy | Safe:
    """Give a policy Regularized Greedy's proven ratio, by overruling it where it would give up too much.

    It is the same as adding `+safe` to a name. On a problem where that guarantee does not hold, the result refuses
    to run and says why.

    Args:
        policy: Anything that `compare` takes as one policy: a name, a path, a `Policy`, a function or a model.

    Returns:
        A policy for `compare`. A compiled policy stays a `Policy`, so it has an `agent` too.
    """
    if isinstance(policy, Safe):
        return policy
    if isinstance(policy, type) and issubclass(policy, Policy):
        policy = policy()
    if isinstance(policy, list | tuple | dict):
        raise InputError(f"safe takes one policy, not a {type(policy).__name__}. Call it on each.")
    if not isinstance(policy, str | os.PathLike):
        return make_policy(policy, safe=True) if isinstance(policy, Policy | Scorer) else Safe(policy)
    source = parse_source(policy).with_flags(safe=True)
    if source.kind in ("name", "file"):
        return source.policy()
    return Safe(source, policy.removesuffix(SAFE_SUFFIX) + SAFE_SUFFIX if isinstance(policy, str) else None)


def _name_of(policy: Policy) -> Source | None:
    """Return the registered name that makes this very policy. There is none once its attributes have been changed."""
    if isinstance(policy, Guarded):
        inner = _name_of(policy.policy)
        return inner and inner.with_flags(greedy=policy.greedy, safe=True)
    name = policy.name.partition(":")[0]
    if name not in registered() or policy_class(name) is not type(policy):
        return None
    source = Source("name", policy.name, policy.greedy)
    settings = code_digest(vars(policy))
    return source if settings is not None and settings == code_digest(vars(source.policy())) else None


class CompiledPlayer:
    """The player of a `Policy`. It has the same interface as the players of functions and models."""

    def __init__(self, policy: Policy, source: Source | None) -> None:
        self.policy = policy
        self.source = source  # The name or path from which it can be made again, if there is one.
        name = policy.pinned_name if source else None
        self.record = PolicyRecord(policy.label, policy.label, name, *policy.guarantee[:2])
        self.safe = policy.safe
        self.uses_reference = policy.uses_reference
        self.objection = policy.checked_objection
        self.extension = policy.extension
        self.proven_ratio = policy.proven_ratio

    def rollout(self, problem: Problem, seed: int) -> Rollout:
        return Rollout(self.policy, problem, seed)


Player = CompiledPlayer | FunctionPlayer | ModelPlayer


def _model_player(on_env: OnEnv, greedy: bool, safe: bool) -> Player:
    """Make a model's player. It is compiled if the model has such a form and was given no environment."""
    model = load_model(on_env.source.stem) if isinstance(on_env.source, Source) else on_env.source
    path = model_path(model)
    name = path or type(model).__name__
    # A path alone does not make the player again if it was given an environment.
    source = Source("model", path, greedy, safe) if path and not on_env.env_id else None
    scorer = None if on_env.env_id else compiled_form(model)
    if scorer is None:
        return ModelPlayer(model, on_env, name, source, greedy, safe)
    policy = make_policy(scorer)
    policy.name = name
    player = CompiledPlayer(make_policy(policy, greedy=greedy, safe=safe), source)
    if doubt := check_training(model, name, on_shortlist=False):
        player.extension = lambda problem: doubt
    return player


def _parsed(given: object) -> object:
    """Return the `Source` of a name or a path. Any other policy is returned unchanged."""
    if isinstance(given, Safe) and isinstance(given.source, Source):
        return given.source
    return parse_source(given) if isinstance(given, str | os.PathLike) else given


def _player(given: object, greedy: bool, safe: bool = False) -> Player:
    source = _parsed(given)
    if isinstance(source, Safe):
        return _player(source.source, greedy, True)
    if isinstance(source, Source):
        source = source.with_flags(greedy=greedy, safe=safe)
        if source.kind == "model":
            return _model_player(OnEnv(source), source.greedy, source.safe)
        return CompiledPlayer(source.policy(), source)
    if isinstance(source, Agent):
        source = source.policy
    if isinstance(source, type) and issubclass(source, Policy):
        source = source()
    if isinstance(source, Policy | Scorer):
        policy = make_policy(source, greedy=greedy, safe=safe)
        return CompiledPlayer(policy, _name_of(policy))
    on_env = source if isinstance(source, OnEnv) else OnEnv(source)
    if isinstance(on_env.source, Source) or is_model(on_env.source):
        return _model_player(on_env, greedy, safe)
    if callable(on_env.source):
        return FunctionPlayer(on_env, greedy, safe)
    raise InputError(
        f"A {type(source).__name__} is not a policy. Give a name, a saved policy's path, "
        "a stable-baselines3 model, or a function from an observation to an action."
    )


def compiled_player(source: object) -> CompiledPlayer:
    """Make the player of one policy that must be able to decide without an environment."""
    player = _player(source, False)
    if not isinstance(player, CompiledPlayer):
        raise InputError(
            f"{player.record.name} plays only through an environment. Give a name, a Policy, a policy file, "
            f"or a model that SharedScorerPolicy trained on {MAIN}."
        )
    return player


def as_list(given: object) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]


def change_record(player: Player, **changes: Any) -> None:
    player.record = dataclasses.replace(player.record, **changes)


def _groups(policies: list[object], greedy: bool) -> Iterator[tuple[str, list[Player]]]:
    """Yield the name and the players of each row. The same text counts once, and "all" adds the names not given."""
    texts = [one if isinstance(one, str) else one.text if isinstance(one, Safe) else None for one in policies]
    for index, (source, text) in enumerate(zip(map(_parsed, policies), texts, strict=True)):
        if text and text in texts[:index]:
            continue
        if isinstance(source, Mapping):
            for name, members in source.items():
                if not as_list(members):
                    raise InputError(f"The group {name!r} is empty. Give it at least one policy.")
                yield str(name), [_player(one, greedy) for one in as_list(members)]
        elif text and isinstance(source, Source) and source.kind == "all":
            for name in registered():
                if name + text.removeprefix("all") not in texts:
                    player = _player(source._replace(kind="name", stem=name), greedy)
                    change_record(player, from_all=True)
                    yield player.record.name, [player]
        else:
            player = _player(source, greedy)
            yield player.record.name, [player]


def _without_repeats(given: list[Any]) -> list[Any]:
    """Drop each entry of a dict, such as {"greedy": "greedy"}, that only repeats a name in the list."""
    texts = {one for one in given if isinstance(one, str)}
    return [
        {name: members for name, members in one.items() if name not in texts or as_list(members) != [name]}
        if isinstance(one, Mapping)
        else one
        for one in given
    ]


def make_players(policies: Policies, greedy: bool, defaults: Sequence[str] = ()) -> list[Player]:
    """Make a player for each policy. Repeated names are numbered, and the members of a group share its row.

    Neither `defaults` nor "all" adds a policy that was given under its own name, in whatever form.
    """
    given = _without_repeats(as_list(policies))
    added = [name for name in defaults if name not in {one for one in given if isinstance(one, str)}]
    groups = list(_groups([*given, *added], greedy))
    for _, (player,) in groups[len(groups) - len(added) :]:
        change_record(player, from_all=True, by_default=True)
    asked = {(name, first.source) for name, (first, *others) in groups if not (others or first.record.from_all)}
    groups = [(name, own) for name, own in groups if not (own[0].record.from_all and (name, own[0].source) in asked)]
    if not groups:
        raise InputError("There is no policy to compare. Give at least one, such as 'regularized-greedy'.")
    labels = distinct([name for name, _ in groups])
    rows = [(label, player) for label, (_, members) in zip(labels, groups, strict=True) for player in members]
    for name, (group, player) in zip(distinct([group for group, _ in rows]), rows, strict=True):
        change_record(player, name=name, group=group)
    return [player for _, player in rows]
