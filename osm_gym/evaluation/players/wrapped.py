"""Whole episodes of a Python policy under Gymnasium wrappers, and checks that it played the same game as the others."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector.utils import concatenate, create_empty_array

from osm_gym.arrivals.episodes import Episodes
from osm_gym.engine.problem import Problem
from osm_gym.engine.view import View
from osm_gym.envs.batch import Batch
from osm_gym.evaluation.players.stepping import Actor, SteppedRollout, match_greedily, one_each
from osm_gym.support.errors import InputError
from osm_gym.support.streams import stream_key

Wrap = Callable[[gymnasium.Env], gymnasium.Env]
_LIBRARIES = "gymnasium.", "osm_gym.", "stable_baselines3.", "sb3_contrib."
_OTHER_FUTURES = 3
_REPEATS = 3


def _changed_game(how: str) -> InputError:
    return InputError(
        f"A wrapper {how}, so its policy would not play the game that the others play. "
        "Leave it out of wrap, and give the graph, the rules and the arrivals to compare."
    )


class WrappedEnv(gymnasium.Wrapper):
    """The environment of one slot.

    It lies under the user's wrappers, `outer`, so that they control neither the arrivals nor the score.
    """

    def __init__(self, env: gymnasium.Env, view: View, wrap: Wrap, greedy: bool) -> None:
        super().__init__(env)
        self._batch = env.get_wrapper_attr("batch")
        self._batch.view = view
        self._greedy = greedy
        self._next_episode: Episodes | None = None
        self._over = self._is_scored = False
        self.outer = wrap(self)
        if not isinstance(self.outer, gymnasium.Env) or self.outer.unwrapped is not env.unwrapped:
            raise InputError(
                f"wrap returned {self.outer!r}. It must take an environment, and return that one under Gymnasium "
                "wrappers, as in wrap=lambda env: FlattenObservation(env)."
            )
        self._outer_masks = self.outer.get_wrapper_attr("action_masks")

    def unchecked_wrappers(self) -> Iterator[str]:
        """Yield the names of the wrappers whose `step` or `reset` is the user's own, and so could do anything."""
        layer: Any = self.outer
        while layer is not self and isinstance(layer, gymnasium.Wrapper):
            if not all(getattr(one, "__module__", "").startswith(_LIBRARIES) for one in (layer.step, layer.reset)):
                yield type(layer).__name__
            layer = layer.env

    def _note_gains(self) -> None:
        if self._greedy:  # They are copied, since a wrapper may change the observation in place.
            self._gains = self._batch.view.gains(self._batch.floats).copy()

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        if options and any(options.get(name) is not None for name in ("arrivals", "episode", "seed")):
            raise _changed_game("chooses the arrivals")
        # Each episode is given once. Any other reset draws its own, and so shows nothing of the one that is scored.
        answer = self.env.reset(seed=seed, options={"arrivals": self._next_episode})
        self._is_scored = self._next_episode is not None
        self._next_episode = None
        self._over = False
        self._note_gains()
        return answer

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        if self._greedy:
            actions = np.array([self._batch.checked(action)])
            match_greedily(actions, self._batch.masks, self._gains)
            action = actions[0]
        answer = self.env.step(action)
        self._over = answer[2]
        self._note_gains()
        return answer

    def _reset_outer(self, episode: Episodes, seed: int) -> None:
        self._next_episode = episode
        self._observation = self.outer.reset(seed=seed)[0]

    def _step_outer(self, action: Any) -> None:
        self._observation, _, terminated, truncated, _ = self.outer.step(action)
        if not self._is_scored or ((terminated or truncated) and not self._over):
            raise InputError(
                "A wrapper ended or restarted an episode before its last arrival, and compare scores whole episodes. "
                "Leave that wrapper, such as TimeLimit, out of wrap."
            )


class WrappedRollout(SteppedRollout):
    """A rollout with a real environment, under the user's wrappers, for each slot."""

    def __init__(
        self, problem: Problem, new_env: Callable[[], WrappedEnv], actor: Actor, slots: int, seed: int
    ) -> None:
        super().__init__(actor, slots)
        self._problem = problem
        self._new_env = new_env
        self._is_checked = False
        self._seed = seed
        self._envs: list[WrappedEnv] = []

    def _first_look(self, episode: Episodes) -> tuple[Any, int]:
        """Return a new environment's first observation of an episode, and how many arrivals have come by then."""
        env = self._new_env()
        env._reset_outer(episode, 0)
        return env._observation, int(env._batch.status["step"][0]) + 1

    def _check_foresight(self, episode: Episodes) -> None:
        """Refuse wrappers whose first observation changes with the later arrivals, and not merely at random."""

        def always_shows(arrivals: Episodes, shown: Any) -> bool:
            return all(data_equivalence(self._first_look(arrivals)[0], shown, exact=True) for _ in range(_REPEATS))

        shown, seen = self._first_look(episode)
        past = episode.only(np.arange(len(episode.types)) < seen)
        for key in range(_OTHER_FUTURES):
            other = self._problem.arrivals.continued(past, key)
            other_shown = self._first_look(other)[0]
            differs = not data_equivalence(shown, other_shown, exact=True)
            if differs and always_shows(episode, shown) and always_shows(other, other_shown):
                raise _changed_game("shows arrivals that have not come yet")

    def _check_played(self, batch: Batch, episode: Episodes) -> None:
        """Refuse wrappers under which a finished episode had another problem, other arrivals, room or rewards."""
        problem = self._problem
        slot = batch.slots[0]
        if batch.problems[0] is not problem:
            raise _changed_game("changed the graph or its rules")
        if not all(map(np.array_equal, slot.episode.episode(0).columns, episode.columns)):
            raise _changed_game("changed the arrivals")
        edges = slot.edges[: len(episode.types)]
        same_room = np.array_equal(slot.state.capacity, problem.graph._places)
        total = problem.model.total_reward(problem, edges[edges >= 0])
        if not (same_room and (total is None or math.isclose(batch.status["total"][0], total))):
            raise _changed_game("changed the vertices' room or the rewards")

    def _run(self, parts: Sequence[Episodes], numbers: Sequence[int]) -> list[tuple[Batch, int]]:
        self._envs += [self._new_env() for _ in range(len(parts) - len(self._envs))]
        envs = self._envs[: len(parts)]
        if envs[0].outer is not envs[0] and not self._is_checked:
            self._check_foresight(max(parts, key=lambda part: len(part.types)))
            self._is_checked = True
        choose = self._actor.begin()
        for one, arrivals, number in zip(envs, parts, numbers, strict=True):
            one._reset_outer(arrivals, stream_key("wrappers", self._seed, number) % 2**32)
        space = envs[0].outer.observation_space
        while not all(one._over for one in envs):
            if self._actor.batched:
                empty: Any = create_empty_array(space, len(envs))
                shown = concatenate(space, [one._observation for one in envs], empty)
                masks = np.stack([one._outer_masks() for one in envs])
                actions: Any = one_each(choose(shown, masks), len(envs), flat=False)
            else:
                actions = [choose(envs[0]._observation, envs[0]._outer_masks())]
            for one, action in zip(envs, actions, strict=True):
                if not one._over:
                    one._step_outer(action)
        for one, arrivals in zip(envs, parts, strict=True):
            self._check_played(one._batch, arrivals)
        return [(one._batch, 0) for one in envs]
