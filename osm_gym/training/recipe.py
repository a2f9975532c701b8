"""What `osm-gym train` runs: MaskablePPO with the shared scorer, checkpointed as it goes.

PPO is from Schulman et al., https://arxiv.org/abs/1707.06347. The rest of the recipe is this project's own.
"""

import contextlib
import csv
import io
import math
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.utils import LinearSchedule

from osm_gym.engine.problem import Problem
from osm_gym.engine.rewards import checked_reward
from osm_gym.engine.view import CANDIDATES_V0, CANDIDATES_V1, MAIN
from osm_gym.evaluation.players.saved_models import load_model, save_model
from osm_gym.evaluation.results.summary import BASELINES
from osm_gym.support.errors import InputError, check_whole
from osm_gym.support.files import check_writable, write_text
from osm_gym.support.progress import progress_bars
from osm_gym.support.streams import stream_key
from osm_gym.training.buffer import PacedBuffer, PacedDictBuffer
from osm_gym.training.callback import RatioCallback
from osm_gym.training.imitation import add_imitation_losses, draw_demonstrations
from osm_gym.training.run import TrainingRun
from osm_gym.training.shared_scorer import SharedScorerPolicy, follow_feature, to_scorer
from osm_gym.training.vec_env import MatchingVecEnv

_ENVIRONMENTS = 256
_MAX_VERTICES_PER_STEP = 200_000  # Over all the environments. It keeps a rollout on a large graph to about 500 MB.
_STEPS_PER_BATCH = 8  # A gradient step uses this many steps per environment.
_SECONDS_PER_CHECKPOINT = 5
_VALIDATION_ARRIVALS = 100_000
_PPO: dict[str, Any] = {
    "n_steps": 64,
    "n_epochs": 1,
    "gamma": 1.0,
    "ent_coef": 0.003,
    "vf_coef": 0.1,
    "device": "cpu",
}
# The regret reward charges a mistake at once. The others need a longer view.
_GAE_LAMBDA = {"regret": 0.3, "potential": 0.8, "gain": 0.95}
_LEARNING_RATE = 2e-3
_RATE_FROM_RANDOM_WEIGHTS = 1e-2
_WIDTHS = [48, 32]
_WIDTHS_FROM_RANDOM_WEIGHTS = [16, 16]  # This network scores every free neighbour. A wider one is slower, no better.
_STEPS_PER_DEMONSTRATION = 20
_MAX_DEMONSTRATIONS = 200_000
# The scorer starts as Regularized Greedy's choice or mean-field's, made soft enough to explore.
_FIRST_SCORES = {CANDIDATES_V0: ("regularized_gain", 4.0), CANDIDATES_V1: ("price_lead", 2.0)}


def _validation(run: TrainingRun) -> RatioCallback:
    problems = run.validation_problems()
    episodes = int(np.clip(_VALIDATION_ARRIVALS / sum(one.arrivals.mean_length for one in problems), 1, 2_000))
    # With None, the callback chooses baselines that suit the problems.
    baselines = list(BASELINES) if all(problem.model.suits_paper_policies for problem in problems) else None
    return RatioCallback(problems, every=max(run.steps // 20, 1), episodes=episodes, baselines=baselines)


class _Checkpoints(BaseCallback):
    """A callback that, between updates, reports the progress and saves a checkpoint."""

    def __init__(
        self, checkpoint: Path, history: list[Any], say: Callable[[str], None], show: Callable[[int], None]
    ) -> None:
        super().__init__()
        self._checkpoint = checkpoint
        self._history = history
        self._say = say
        self._show = show
        self._said = len(history)
        self._saved_at = -math.inf

    def _report(self) -> None:
        for entry in self._history[self._said :]:
            ratios = "  ".join(f"{name} {ratio:.4f}" for name, ratio in entry.items() if name != "steps")
            self._say(f"{entry['steps']:>12,} steps  {ratios}")
        self._said = len(self._history)

    def _on_rollout_start(self) -> None:
        if time.monotonic() > self._saved_at + _SECONDS_PER_CHECKPOINT or self._said < len(self._history):
            save_model(self.model, self._checkpoint)
            self._saved_at = time.monotonic()
        self._report()
        self._show(self.model.num_timesteps)

    def _on_step(self) -> bool:
        return True

    def _on_training_end(self) -> None:
        self._report()


def _environments(env_id: str, problems: list[Problem]) -> int:
    """Return how many environments to step together: a power of two, and fewer where observations are large."""
    vertices = np.max([problem.graph.shape for problem in problems], axis=0).sum() if env_id == MAIN else 1
    return 2 ** int(math.log2(np.clip(_MAX_VERTICES_PER_STEP / vertices, 1, _ENVIRONMENTS)))


def _new_model(run: TrainingRun, env: MatchingVecEnv) -> Any:
    """Make a model that starts from random weights on the main environment, and from a known rule on a shortlist."""
    from_random = run.env_id == MAIN
    rate = _RATE_FROM_RANDOM_WEIGHTS if from_random else _LEARNING_RATE
    model = MaskablePPO(
        SharedScorerPolicy,
        env,
        LinearSchedule(rate, rate / 50, 1.0),
        batch_size=_STEPS_PER_BATCH * env.num_envs,
        gae_lambda=_GAE_LAMBDA[run.reward],
        rollout_buffer_class=PacedBuffer if run.env_id == CANDIDATES_V0 else PacedDictBuffer,
        policy_kwargs={"net_arch": _WIDTHS_FROM_RANDOM_WEIGHTS if from_random else _WIDTHS},
        seed=run.seed,
        **_PPO,
    )
    if not from_random:
        follow_feature(model.policy, *_FIRST_SCORES[run.env_id])
    model.osm_gym_run = {"settings": run.settings(), "history": []}
    return model


def _start_or_resume(run: TrainingRun, checkpoint: Path, say: Callable[[str], None]) -> Any:
    resumed = load_model(checkpoint) if checkpoint.exists() else None
    if resumed and getattr(resumed, "osm_gym_run", {}).get("settings") != run.settings():
        raise InputError(f"{checkpoint} is from a run with other settings. Delete it, or choose another --out.")
    env_id = run.env_id
    problems = run.problems()
    if resumed and env_id != MAIN:  # A run keeps the features that it began with.
        env_id = CANDIDATES_V0 if resumed.observation_space.shape else CANDIDATES_V1
    env = MatchingVecEnv(env_id, _environments(env_id, problems), graph=problems, reward=run.reward, pass_over=True)
    if resumed:
        say(f"Resuming from {checkpoint} at {resumed.num_timesteps:,} steps.")
        model = resumed
        model.set_env(env)
    else:
        model = _new_model(run, env)
    if env_id == CANDIDATES_V1:
        count = min(run.steps // _STEPS_PER_DEMONSTRATION, _MAX_DEMONSTRATIONS)
        rng = np.random.default_rng([run.seed, 1])
        add_imitation_losses(model, draw_demonstrations(problems, count, rng), *_FIRST_SCORES[env_id])
    # Neighbouring seeds, and the parts of a resumed run, must not share episodes.
    model.set_random_seed(stream_key("training", run.seed, model.num_timesteps) % 2**31)
    return model


@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    """Run torch on one thread, so that the result does not depend on the cores. So small a network needs no more."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def _write_curve(path: Path, history: list[dict[str, float]]) -> None:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows([history[0].keys(), *(entry.values() for entry in history)])
    write_text(path, buffer.getvalue())


def train(run: TrainingRun, out: Path, log: Path | None, say: Callable[[str], None]) -> None:
    """Train or resume a run, and write the model or its scorer to `out` and the learning curve to `log`."""
    check_whole("steps", run.steps, 1)
    check_whole("seed", run.seed, 0, 2**32 - 1)
    checked_reward(run.reward)
    for path in filter(None, (out, log)):
        check_writable(path)
    checkpoint = out.with_name(out.name + ".checkpoint.zip")
    model = _start_or_resume(run, checkpoint, say)
    validation = _validation(run)
    validation.history = model.osm_gym_run["history"]
    with _one_thread(), progress_bars(True) as bars:
        task = bars.add_task("Training", total=run.steps)
        checkpoints = _Checkpoints(
            checkpoint, validation.history, say, lambda steps: bars.update(task, completed=steps)
        )
        model.learn(max(run.steps - model.num_timesteps, 0), [validation, checkpoints], reset_num_timesteps=False)
    if out.suffix.lower() == ".zip":
        save_model(model, out)
    else:
        to_scorer(model, run.settings() | {"steps": run.steps}).save(out)
    if log:
        _write_curve(log, validation.history)
    checkpoint.unlink(missing_ok=True)
