"""A callback that logs the model's ratio beside the baselines'."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import SubprocVecEnv, VecEnv

from osm_gym.comparison import compare
from osm_gym.engine.problem import Problem
from osm_gym.graphs.loading import GraphSource
from osm_gym.players.making import on_env
from osm_gym.players.wrapped import Wrap
from osm_gym.results.lines import BASELINES
from osm_gym.support.errors import InputError, check_whole
from osm_gym.support.streams import stream_key
from osm_gym.training.shared_scorer import SharedScorerPolicy, to_scorer

_MAX_PROBLEMS = 12


def _portable_rules(problem: Problem) -> set[tuple[str, Any]]:
    """Those that make sense on any graph: no rates, matrices or recorded arrivals."""
    rules = vars(problem.rules).items()
    return {(name, value) for name, value in rules if name != "true_rates" and isinstance(value, str | bool | float)}


def _trained_on(envs: VecEnv) -> list[Problem]:
    """The problems of these environments or, where they are many or drawn afresh, a sample."""
    if isinstance(envs.unwrapped, SubprocVecEnv):  # A sampler may not pickle, so take what each is playing.
        problems = envs.get_attr("problem")
    else:
        problems = []
        key = stream_key("validation problems")
        for source in dict.fromkeys(batch.source for batch in envs.get_attr("batch")):
            few = 0 < len(source.listed) <= _MAX_PROBLEMS
            problems += source.listed if few else [source.for_episode(key, index) for index in range(_MAX_PROBLEMS)]
            if len(problems) >= _MAX_PROBLEMS and not few:
                break
    distinct = {(one.graph.fingerprint, one.arrivals.name, frozenset(_portable_rules(one))): one for one in problems}
    return list(distinct.values())[:_MAX_PROBLEMS]


class RatioCallback(BaseCallback):
    """Every `every` steps, plays the model and logs `ratio/model` and `ratio/<baseline>`.

    The episodes are its own, so choosing a model by them does not bias a later `compare`. `history` keeps a dict for
    each evaluation.

    Args:
        graph: a graph, or a list of them, of which the mean is logged. By default, the graphs being trained on, or
            twelve of them, each under its own rules.
        episodes: for each graph that you give. The default graphs share them.
        wrap: the wrappers that the model is trained under, as `osm_gym.on_env` takes them.
        options: go to `compare`. Rules of play that they leave out are those of the training environments.
    """

    def __init__(
        self,
        graph: GraphSource | Problem | Sequence[GraphSource | Problem] = None,
        *,
        every: int = 50_000,
        episodes: int = 1_000,
        baselines: Sequence[str] = tuple(BASELINES),
        wrap: Wrap | None = None,
        **options: Any,
    ) -> None:
        super().__init__()
        self._graph = graph
        self._baselines = list(baselines)
        self._every = check_whole("every", every, 1)
        seed = stream_key("validation", options.pop("seed", 0))
        self._options = {"episodes": check_whole("episodes", episodes, 1), "seed": seed, "progress": False, **options}
        self._wrap = wrap
        self._baseline_ratios: dict[str, float] = {}
        self.history: list[dict[str, float]] = []

    def _on_training_start(self) -> None:
        envs = self.training_env
        problems = _trained_on(envs) if envs.has_attr("env_id") else []
        if self._graph is None and not problems:
            raise InputError("RatioCallback cannot tell which graph is being trained on. Pass graph=... to it.")
        self._arguments, self._baseline_ratios = {"graph": self._graph, **self._options}, {}
        given = self._graph if isinstance(self._graph, list | tuple) else [self._graph]
        if self._graph is None:
            self._arguments |= {"graph": problems, "episodes": -(-self._options["episodes"] // len(problems))}
        elif problems and not any(isinstance(one, Problem) for one in given):
            shared = set.intersection(*map(_portable_rules, problems))
            self._arguments = dict(shared) | self._arguments

    def _ratios(self, policies: Any) -> dict[str, float]:
        rows = compare(policies=policies, **self._arguments).rows
        names = dict.fromkeys(row["policy"] for row in rows)
        return {name: float(np.mean([row["ratio"] for row in rows if row["policy"] == name])) for name in names}

    def _player(self) -> Any:
        if self._wrap is not None:
            return on_env(self.model, self.training_env.get_attr("env_id", 0)[0], wrap=self._wrap)
        compiled = isinstance(self.model.policy, SharedScorerPolicy) and self.model.get_vec_normalize_env() is None
        return to_scorer(self.model) if compiled else self.model

    def _evaluate(self) -> None:
        if self._baselines and not self._baseline_ratios:
            self._baseline_ratios = self._ratios(self._baselines)
        ratios = self._ratios({"model": self._player()}) | self._baseline_ratios
        for name, ratio in ratios.items():
            self.logger.record(f"ratio/{name}", ratio)
        self.history.append({"steps": self.model.num_timesteps, **ratios})

    def _on_rollout_start(self) -> None:
        if not self.history or self.model.num_timesteps >= self.history[-1]["steps"] + self._every:
            self._evaluate()

    def _on_step(self) -> bool:
        return True

    def _on_training_end(self) -> None:
        self._evaluate()
        self.logger.dump(self.model.num_timesteps)
