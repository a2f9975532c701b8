"""The players of functions and trained models: which environment each plays, and how it is asked for actions."""

import copy
import inspect
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import gymnasium
import numpy as np

from osm_gym.engine.policy import GREEDY_SUFFIX, SAFE_SUFFIX
from osm_gym.engine.problem import Problem
from osm_gym.engine.view import MAIN, View, WrappedView
from osm_gym.envs.kinds import view_class, view_for
from osm_gym.evaluation.players import sb3_models
from osm_gym.evaluation.players.saved_models import model_digest
from osm_gym.evaluation.players.stepping import Actor, BareRollout, Choose, SteppedRollout
from osm_gym.evaluation.players.wrapped import Wrap, WrappedEnv, WrappedRollout
from osm_gym.evaluation.results.record import PolicyRecord
from osm_gym.models.matching.guard import GuardedView, safe_objection, safe_ratio
from osm_gym.models.matching.potential import POTENTIAL_PROOFS
from osm_gym.models.matching.views import ADDED_IN_V1
from osm_gym.models.scorer import other_vertices
from osm_gym.registry import Source
from osm_gym.support.arrays import Masks, Singles
from osm_gym.support.errors import InputError

_FLOATS_PER_BATCH = 500_000
_MAX_SLOTS = 256
_NO_GUARANTEE = None, "no worst-case guarantee"
_SAFE_GUARANTEE = POTENTIAL_PROOFS[0].ratio, "wherever Regularized Greedy's holds"


@dataclass(frozen=True)
class OnEnv:
    """A function or a model, with the environment and the wrappers that it plays under."""

    source: Any  # A function, a model, or the `Source` of a saved model.
    env_id: str | None = None  # With None, the player works out which.
    wrap: Wrap | None = None
    batched: bool = False
    options: dict[str, Any] = field(default_factory=dict)


def _problem_hook(function: object) -> Callable[[Problem], object] | None:
    """Return a function's method `reset`, if that takes the problem. One that needs no argument has another purpose."""
    reset: Any = getattr(function, "reset", None)
    try:
        first = next(iter(inspect.signature(reset).parameters.values()))
    except (TypeError, ValueError, StopIteration):
        return None
    positional = first.kind in (first.POSITIONAL_ONLY, first.POSITIONAL_OR_KEYWORD)
    return reset if positional and (first.default is first.empty or first.name == "problem") else None


class _PythonPlayer:
    """The base of the players that decide in Python, from the observations of an environment."""

    uses_reference = True
    identity: str | None = None  # Equal only for players that act alike. Without one, its results are not cached.

    def __init__(self, on_env: OnEnv, name: str, source: Source | None, greedy: bool, safe: bool) -> None:
        self._on_env = on_env
        self._greedy = greedy
        self.safe = safe
        self.source = source
        self._extension: str | None = None  # Set once its training or its wrappers are seen to raise a doubt.
        suffix = (GREEDY_SUFFIX if greedy else "") + (SAFE_SUFFIX if safe else "")
        guarantee = _SAFE_GUARANTEE if safe else _NO_GUARANTEE
        self.record = PolicyRecord(name + suffix, name + suffix, name + suffix if source else None, *guarantee)

    def extension(self, problem: Problem) -> str | None:
        return self._extension

    def objection(self, problem: Problem) -> str | None:
        env_id, _ = self._environment(problem)
        objection = view_class(env_id, problem).objection(problem)
        return objection or (safe_objection(problem) if self.safe else None)

    def proven_ratio(self, problem: Problem) -> float | None:
        return safe_ratio(problem) if self.safe else None

    def _environment(self, problem: Problem) -> tuple[str, dict[str, Any]]:
        """Return the id of the environment to play, and the options of its view."""
        return self._on_env.env_id or MAIN, self._on_env.options

    def _actor(self, problem: Problem, seed: int) -> Actor:
        raise NotImplementedError

    def _view(self, problem: Problem) -> View:
        env_id, options = self._environment(problem)
        return view_for(env_id, problem.known, **options)

    def _wrapped(self, problem: Problem, view: View, wrap: Wrap) -> WrappedEnv:
        env_id, options = self._environment(problem)
        # Wrappers can reach the environment's problem, so it must hold only what a policy may know.
        env = gymnasium.make(env_id, graph=problem.known, disable_env_checker=True, **options)
        wrapped = WrappedEnv(env, view, wrap, self._greedy)
        if names := " and ".join(wrapped.unchecked_wrappers()):
            self._extension = f"plays under {names}, whose own step or reset could change the game unseen"
        return wrapped

    def rollout(self, problem: Problem, seed: int) -> SteppedRollout:
        view = GuardedView(self._view(problem)) if self.safe else self._view(problem)
        actor = self._actor(problem, seed)
        wrap = self._on_env.wrap
        widest = max(view.width, int(problem.arrivals.mean_length), 0 if wrap is None else problem.graph.n_edges)
        slots = max(1, min(_MAX_SLOTS, _FLOATS_PER_BATCH // widest)) if actor.batched else 1
        if wrap is None:
            return BareRollout(problem, view, actor, slots, self._greedy)
        return WrappedRollout(problem.known, lambda: self._wrapped(problem, view, wrap), actor, slots, seed)


class _Observation(dict[str, Any]):
    """A dict with further keys that answer when they are asked for by name, but are not listed."""

    unlisted: Mapping[str, Any] = {}

    def __missing__(self, key: str) -> Any:
        return self.unlisted[key]

    def __contains__(self, key: object) -> bool:
        return super().__contains__(key) or key in self.unlisted

    def get(self, key: str, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401 (This is `get`.)

    def copy(self) -> "_Observation":
        return copy.copy(self)


def _with_plain_dict_fallback(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Wrap a function so that, if it fails on an `_Observation`, it is given plain dicts from then on.

    The tree functions of PyTorch and JAX recognise a dict by its exact class.
    """
    needs_plain_dicts = False

    def call(observation: Any) -> Any:
        nonlocal needs_plain_dicts
        if needs_plain_dicts:
            return function(dict(observation))
        try:
            return function(observation)
        except Exception as error:
            try:
                action = function(dict(observation))
            except Exception:
                raise error from None
            warnings.warn(
                f"A policy raised {error!r}, but not when it was called again with a plain dict, which it gets from "
                "now on. To avoid this, give compare osm_gym.on_env(policy, env_id).",
                stacklevel=2,
            )
        needs_plain_dicts = True
        return action

    return call


class _FunctionView(WrappedView):
    """What a plain function is shown: the observation of OnlineStochasticMatching-v0, and the keys of -v1 on request.

    A function that was written for -v0 may count on the skip being offered, or may go through all the keys, as a
    stable-baselines3 model does. So the skip is never masked, and the keys that -v1 adds are not listed.
    """

    def __init__(self, problem: Problem) -> None:
        inner: Any = view_for(MAIN, problem)
        inner.masks_skip = False
        super().__init__(inner)
        self._unlisted = [key for key in ADDED_IN_V1 if key in inner.observation_space.spaces]

    def observation(self, floats: Singles, masks: Masks, types: np.ndarray) -> Any:
        observation = _Observation(self.inner.observation(floats, masks, types))
        observation.unlisted = {key: observation.pop(key) for key in self._unlisted}
        return observation


class FunctionPlayer(_PythonPlayer):
    """The player of a function. Unless the function is batched, it plays one episode at a time and in order."""

    def __init__(self, on_env: OnEnv, greedy: bool, safe: bool) -> None:
        super().__init__(on_env, getattr(on_env.source, "__name__", type(on_env.source).__name__), None, greedy, safe)

    def _view(self, problem: Problem) -> View:
        return super()._view(problem) if self._on_env.env_id else _FunctionView(problem.known)

    def _actor(self, problem: Problem, seed: int) -> Actor:
        function = self._on_env.source
        reset = _problem_hook(function)
        call = function if self._on_env.env_id else _with_plain_dict_fallback(function)

        def begin() -> Choose:
            if reset:
                reset(problem.known)
            return lambda observation, mask: call(observation)

        return Actor(begin, self._on_env.batched or getattr(function, "batched", False) is True)


class ModelPlayer(_PythonPlayer):
    """The player of a stable-baselines3 model that is asked for its actions through `predict`."""

    def __init__(
        self, model: sb3_models.SB3Model, on_env: OnEnv, name: str, source: Source | None, greedy: bool, safe: bool
    ) -> None:
        super().__init__(on_env, name, source, greedy, safe)
        self._model = model
        # A model that the user holds can be changed in ways that no digest sees, so it must come straight from a file.
        if source and isinstance(on_env.source, Source) and (digest := model_digest(model)):
            self.identity = f"{digest} {greedy} {safe}"

    def _environment(self, problem: Problem) -> tuple[str, dict[str, Any]]:
        env_id = self._on_env.env_id or sb3_models.recognise(self._model, self.record.name, problem.known)
        options = sb3_models.options_of(self._model, env_id) | self._on_env.options
        if getattr(self._model.observation_space, "lp", False) and options.get("lp") is False:
            raise InputError(f"{self.record.name} was trained with the LP, and needs it to play. Leave out lp=False.")
        if self._fits_any_size(env_id) and "pad_to" not in self._on_env.options:
            options.pop("pad_to", None)
        return env_id, options

    def _fits_any_size(self, env_id: str) -> bool:
        return env_id == MAIN and self._on_env.wrap is None and sb3_models.compiled_form(self._model) is not None

    def _actor(self, problem: Problem, seed: int) -> Actor:
        return sb3_models.model_actor(self._model, seed)

    def objection(self, problem: Problem) -> str | None:
        view = self._view(problem)
        wrap = self._on_env.wrap
        view.check(problem)
        shown = view if wrap is None else self._wrapped(problem, view, wrap).outer
        if not (self._fits_any_size(view.env_id) or sb3_models.fits(self._model, shown)):
            raise sb3_models.mismatch_error(self._model, self.record.name, problem)
        if wrap is None:
            self._extension = sb3_models.check_training(self._model, self.record.name, view.reveals == "features")
        vertices = getattr(getattr(self._model, "policy", None), "vertices", ())
        return other_vertices(vertices, problem.graph) or super().objection(problem)
