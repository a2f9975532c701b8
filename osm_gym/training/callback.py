"""A callback that logs the model's ratio beside the baselines'."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import SubprocVecEnv, VecEnv

from osm_gym.comparison import compare
from osm_gym.engine.problem import Problem
from osm_gym.engine.rules import RULE_NAMES
from osm_gym.evaluation.cases import each_graph, make_case
from osm_gym.evaluation.effort import default_episodes
from osm_gym.evaluation.players.making import on_env
from osm_gym.evaluation.players.saved_models import save_model
from osm_gym.evaluation.players.wrapped import Wrap
from osm_gym.graphs.loading import GraphSource
from osm_gym.registry import make_policy, names_a_model
from osm_gym.support.errors import InputError, check_whole
from osm_gym.support.files import PathLike, check_writable
from osm_gym.support.streams import stream_key
from osm_gym.training.shared_scorer import SharedScorerPolicy, to_scorer

_MAX_PROBLEMS = 12
_EPISODES_DIVISOR = 10  # An evaluation plays one in this many of the episodes that `compare` would.


def _portable_rules(problem: Problem) -> set[tuple[str, Any]]:
    """Return the problem's rules that make sense on any graph, leaving out rates, matrices and recorded arrivals."""
    rules = vars(problem.rules).items()
    return {(name, value) for name, value in rules if name != "true_rates" and isinstance(value, str | bool | float)}


def _trained_on(envs: VecEnv) -> list[Problem]:
    """Return the problems of these environments or, where they are many or drawn afresh, a sample of them."""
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


def _suited_baselines(problems: list[Problem]) -> list[str]:
    """Return the default baselines of these kinds of problem, without those that cannot play all the problems."""
    names = dict.fromkeys(name for problem in problems for name in problem.model.training_baselines(problem))
    return [name for name in names if not any(map(make_policy(name).checked_objection, problems))]


class RatioCallback(BaseCallback):
    """A callback that evaluates the model during training, and logs `ratio/model` and `ratio/<baseline>`.

    It draws its own episodes, so choosing a model by them does not bias a later `compare`. With a log it can only
    replay that log's days, so test on other days. `history` keeps a dict for each evaluation.

    Args:
        graph: a graph, or a list of them, of which the mean is logged. By default, the graphs being trained on, or
            twelve of them, each under its own rules.
        every: the steps of training between two evaluations.
        episodes: the episodes per graph that you give, or in total over the default graphs. By default there are
            1,000, or fewer on a fleet whose optimum is slow.
        baselines: the policies to log beside the model. By default they are the paper's two, with `mean-field` beyond
            the paper's problem. On a fleet they are `sampled-prices`, `stochastic-swor` and `greedy`.
        best_model: a .zip file in which to keep the model with the highest ratio so far.
        wrap: the wrappers that the model is trained under, as `osm_gym.on_env` takes them.
        options: further keywords for `compare`. Rules that they leave out are those of the training environments.
    """

    def __init__(
        self,
        graph: GraphSource | Problem | Sequence[GraphSource | Problem] = None,
        *,
        every: int = 50_000,
        episodes: int | None = None,
        baselines: Sequence[str] | None = None,
        best_model: PathLike | None = None,
        wrap: Wrap | None = None,
        **options: Any,
    ) -> None:
        super().__init__()
        self._graph = graph
        self._baselines = baselines
        self._episodes = None if episodes is None else check_whole("episodes", episodes, 1)
        self._best_model = best_model
        if best_model is not None:
            if not names_a_model(best_model):
                raise InputError(f"best_model is where a model is saved, so end its name in .zip, not {best_model!r}.")
            check_writable(best_model)
        self._every = check_whole("every", every, 1)
        seed = stream_key("validation", options.pop("seed", 0))
        self._options = {"seed": seed, "progress": False, **options}
        self._wrap = wrap
        self._baseline_ratios: dict[str, float] = {}
        self.history: list[dict[str, float]] = []

    def _on_training_start(self) -> None:
        envs = self.training_env
        problems = _trained_on(envs) if envs.has_attr("env_id") else []
        if self._graph is None and not problems:
            raise InputError("RatioCallback cannot tell which graph is being trained on. Pass graph=... to it.")
        self._arguments = {"graph": self._graph, **self._options}
        given = self._graph if isinstance(self._graph, list | tuple) else [self._graph]
        if self._graph is None:
            self._arguments["graph"] = problems
        elif problems and not any(isinstance(one, Problem) for one in given):
            shared = set.intersection(*map(_portable_rules, problems))
            self._arguments = dict(shared) | self._arguments
        rules = {name: rule for name, rule in self._arguments.items() if name in RULE_NAMES}
        played = [make_case(one, rules, 1, 1).problems[0] for one in each_graph(self._arguments["graph"])]
        episodes = self._episodes or max(min(map(default_episodes, played)) // _EPISODES_DIVISOR, 1)
        self._arguments["episodes"] = -(-episodes // len(played)) if self._graph is None else episodes
        baselines = _suited_baselines(played) if self._baselines is None else list(self._baselines)
        self._baseline_ratios = self._ratios(baselines) if baselines else {}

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
        ratios = self._ratios({"model": self._player()}) | self._baseline_ratios
        for name, ratio in ratios.items():
            self.logger.record(f"ratio/{name}", ratio)
        if self._best_model is not None and all(ratios["model"] > entry["model"] for entry in self.history):
            save_model(self.model, self._best_model)
        self.history.append({"steps": self.model.num_timesteps, **ratios})

    def _on_rollout_start(self) -> None:
        # A second call of `learn` may count from 0 again.
        if not self.history or not 0 <= self.model.num_timesteps - self.history[-1]["steps"] < self._every:
            self._evaluate()

    def _on_step(self) -> bool:
        return True

    def _on_training_end(self) -> None:
        self._evaluate()
        self.logger.dump(self.model.num_timesteps)
