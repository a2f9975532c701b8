"""A callback that logs the model's ratio beside the baselines'."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback

from osm_gym.comparison import compare
from osm_gym.evaluation.summary import BASELINES
from osm_gym.support.errors import check_whole
from osm_gym.support.streams import stream_key
from osm_gym.training.shared_scorer import SharedScorerPolicy, to_scorer


class RatioCallback(BaseCallback):
    """Every `every` steps, plays the model on `graph` and logs `ratio/model` and `ratio/<baseline>`.

    The episodes are its own, so choosing a model by them does not bias a later `compare`. With a list of graphs it
    logs the mean. `options` go to `compare`, and `history` keeps a dict for each evaluation.
    """

    def __init__(
        self,
        graph: Any = None,
        *,
        every: int = 50_000,
        episodes: int = 1_000,
        baselines: Sequence[str] = tuple(BASELINES),
        **options: Any,
    ) -> None:
        super().__init__()
        self._graph, self._baselines, self._every = graph, list(baselines), check_whole("every", every, 1)
        seed = stream_key("validation", options.pop("seed", 0))
        self._options = {"episodes": episodes, "seed": seed, "progress": False, **options}
        self._baseline_ratios: dict[str, float] = {}
        self.history: list[dict[str, float]] = []

    def _ratios(self, policies: Any) -> dict[str, float]:
        rows = compare(self._graph, policies, **self._options).rows
        names = dict.fromkeys(row["policy"] for row in rows)
        return {name: float(np.mean([row["ratio"] for row in rows if row["policy"] == name])) for name in names}

    def _evaluate(self) -> None:
        if self._baselines and not self._baseline_ratios:
            self._baseline_ratios = self._ratios(self._baselines)
        compiled = isinstance(self.model.policy, SharedScorerPolicy) and self.model.get_vec_normalize_env() is None
        ratios = self._ratios({"model": to_scorer(self.model) if compiled else self.model}) | self._baseline_ratios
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
