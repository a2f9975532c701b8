"""Exact lessons from `optimal-online`, on those training problems that are small enough for it.

Near the best online policy, a reward's noise is far larger than what is left to win. A lesson has no noise.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from osm_gym.arrivals.protocol import ORDERED
from osm_gym.engine.problem import Problem
from osm_gym.envs.single import MarketCandidatesEnv
from osm_gym.registry import make_policy

_MAX_STATES, _MAX_POISSON_WORK = 2**13, 1e6  # The work is states × edges.
_DETOURS = 0.1  # The share of random actions, which show what to do after a mistake.
_TEMPERATURE = 0.0125  # An action that is worse by this share of the largest gain is e times less likely.


class Lessons(NamedTuple):
    features: torch.Tensor
    chances: torch.Tensor  # Of each action, by its exact value.


def _teachable(problem: Problem) -> bool:
    teacher, states = make_policy("optimal-online"), math.prod((problem.graph.capacities + 1).tolist())
    quick = ORDERED in problem.traits or states * problem.graph.n_edges <= _MAX_POISSON_WORK
    return states <= _MAX_STATES and quick and not teacher.objection(problem) and not teacher.extension(problem)


def _lessons_on(problem: Problem, count: int, rng: np.random.Generator) -> Iterator[tuple[Any, Any]]:
    env = MarketCandidatesEnv(problem, pass_over=True)
    teacher = make_policy("optimal-online").agent(env)
    observation, _ = env.reset(seed=int(rng.integers(2**63)))
    for _ in range(count):
        rows = [row for row in teacher.explain(observation) if row["action"] is not None]
        values = np.full(len(observation["action_mask"]), -np.inf)
        values[-1] = 0 if problem.may_wait or not rows else -np.inf
        values[[row["action"] for row in rows]] = [row["score"] for row in rows]
        if rows:
            yield observation["features"], values / max(row["gain"] for row in rows)
        action = rng.choice(np.flatnonzero(np.isfinite(values))) if rng.random() < _DETOURS else values.argmax()
        observation, _, ended, _, _ = env.step(action)
        if ended:
            observation, _ = env.reset()


def draw_lessons(problems: Sequence[Problem], count: int, rng: np.random.Generator) -> Lessons | None:
    taught = [problem for problem in problems if _teachable(problem)]
    drawn = [lesson for problem in taught for lesson in _lessons_on(problem, -(-count // len(taught)), rng)]
    if not drawn:
        return None
    features, values = (torch.as_tensor(np.array(part, np.float32)) for part in zip(*drawn, strict=True))
    return Lessons(features, torch.softmax(values / _TEMPERATURE, dim=1))
