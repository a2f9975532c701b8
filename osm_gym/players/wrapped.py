"""Whole episodes of a Python policy under Gymnasium wrappers, with a real environment for each slot."""

from collections.abc import Callable, Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector.utils import concatenate, create_empty_array

from osm_gym.arrivals.episodes import Episodes
from osm_gym.envs.view import View
from osm_gym.players.stepping import Actor, Seat, SteppedRollout, match_greedily, one_each
from osm_gym.support.errors import InputError
from osm_gym.support.streams import stream_key

Wrap = Callable[[gymnasium.Env], gymnasium.Env]


class _Dealer(gymnasium.Wrapper):
    """It lies under the user's wrappers, so the arrivals and the accounting are out of their hands."""

    def __init__(self, env: gymnasium.Env, view: View, greedy: bool) -> None:
        super().__init__(env)
        self._batch = env.get_wrapper_attr("batch")
        self._batch.view, self._greedy = view, greedy
        self._arrivals: Episodes | None = None
        self._over = self._counts = False

    def _note_gains(self) -> None:
        if self._greedy:  # A wrapper may change the observation in place.
            self._gains = self._batch.view.gains(self._batch.floats).copy()

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        # Each episode is dealt once. Any other reset draws its own, and so shows nothing of the one that counts.
        dealt, self._arrivals, self._over = self._arrivals, None, False
        self._counts = dealt is not None
        answer = self.env.reset(seed=seed, options={"arrivals": dealt})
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


class WrappedEnv:
    """One slot: an environment, the dealer, and the user's wrappers on top."""

    def __init__(self, env: gymnasium.Env, view: View, wrap: Wrap, greedy: bool) -> None:
        self._dealer = _Dealer(env, view, greedy)
        self.env = wrap(self._dealer)
        if not isinstance(self.env, gymnasium.Env) or self.env.unwrapped is not env.unwrapped:
            raise InputError(
                f"wrap returned {self.env!r}. It must take an environment, and return that one under Gymnasium "
                "wrappers, as in wrap=lambda env: FlattenObservation(env)."
            )
        self.seat = Seat(self._dealer._batch, 0)
        self.action_masks = self.env.get_wrapper_attr("action_masks")

    @property
    def over(self) -> bool:
        return self._dealer._over

    def begin(self, arrivals: Episodes, seed: int) -> None:
        self._dealer._arrivals = arrivals
        self.observation = self.env.reset(seed=seed)[0]

    def step(self, action: Any) -> None:
        self.observation, _, terminated, truncated, _ = self.env.step(action)
        if not self._dealer._counts or ((terminated or truncated) and not self.over):
            raise InputError(
                "A wrapper ended or restarted an episode before its last arrival, and compare scores whole episodes. "
                "Leave that wrapper, such as TimeLimit, out of wrap."
            )


class WrappedRollout(SteppedRollout):
    def __init__(self, new_env: Callable[[], WrappedEnv], actor: Actor, slots: int, seed: int) -> None:
        super().__init__(actor, slots)
        self._new_env, self._seed = new_env, seed
        self._envs: list[WrappedEnv] = []

    def _run(self, parts: Sequence[Episodes], numbers: Sequence[int]) -> list[Seat]:
        self._envs += [self._new_env() for _ in range(len(parts) - len(self._envs))]
        envs, choose = self._envs[: len(parts)], self._actor.begin()
        for one, arrivals, number in zip(envs, parts, numbers, strict=True):
            one.begin(arrivals, stream_key("wrappers", self._seed, number) % 2**32)
        space = envs[0].env.observation_space
        while not all(one.over for one in envs):
            if self._actor.batched:
                empty: Any = create_empty_array(space, len(envs))
                shown = concatenate(space, [one.observation for one in envs], empty)
                masks = np.stack([one.action_masks() for one in envs])
                actions: Any = one_each(choose(shown, masks), len(envs), flat=False)
            else:
                actions = [choose(envs[0].observation, envs[0].action_masks())]
            for one, action in zip(envs, actions, strict=True):
                if not one.over:
                    one.step(action)
        return [one.seat for one in envs]
