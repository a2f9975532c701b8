"""Whole episodes of a policy that lives in Python, played through the environments' own kernel."""

from collections.abc import Callable
from typing import Any

import numpy as np

from osm_gym.arrivals.episodes import Episodes, empty_episodes
from osm_gym.engine.problem import Problem
from osm_gym.engine.rollout import Outcome, new_outcome
from osm_gym.engine.state import SKIP
from osm_gym.envs.batch import Batch
from osm_gym.envs.problems import Problems
from osm_gym.envs.view import View
from osm_gym.support.arrays import Singles

# Given a batch and its observations' floats, returns an action for each lane.
Chooser = Callable[[Batch, Singles], Any]


class SteppedRollout:
    """`new_chooser` is called for each set of up to `lanes` episodes, which are played side by side."""

    def __init__(
        self, problem: Problem, view: View, lanes: int, new_chooser: Callable[[], Chooser], greedy: bool
    ) -> None:
        self._problem, self._new_chooser, self._greedy = problem, new_chooser, greedy
        self._batch = Batch(Problems(problem), view, lanes)
        # One empty episode compiles the kernel now, so that it does not count as time spent deciding.
        self._batch.place(0, problem, empty_episodes(1, 0).episode(0))
        self._batch.advance()
        self._batch.advance()

    def play(self, episodes: Episodes, first: int, trace: bool = False) -> Outcome:
        outcome, batch = new_outcome(episodes, trace), self._batch
        # An episode with no arrivals has no decision to ask for.
        played = np.flatnonzero(np.diff(episodes.start))
        for at in range(0, len(played), batch.size):
            indices = played[at : at + batch.size]
            for lane, index in enumerate(indices):
                batch.place(lane, self._problem, episodes.episode(index))
            self._run(len(indices))
            for lane, index in enumerate(indices):
                now, steps = batch.status[lane], slice(*episodes.start[index : index + 2])
                edges, gains = batch.lanes[lane].edges[: now["step"]], batch.lanes[lane].gains[: now["step"]]
                outcome.rewards[index], outcome.illegal[index] = now["total"], now["illegal"]
                outcome.skips[index] = np.count_nonzero(edges == SKIP)
                if trace:
                    outcome.edges[steps], outcome.gains[steps] = edges, gains
        return outcome

    def _run(self, running: int) -> None:
        batch, choose = self._batch, self._new_chooser()
        floats = np.zeros((batch.size, batch.view.width), np.float32)
        while running := running - batch.advance(floats)[1]:
            batch.set_actions(choose(batch, floats.copy()))
            if self._greedy:
                gains = batch.view.gains(floats)
                stuck = (batch.actions == gains.shape[1]) | (batch.masks[np.arange(batch.size), batch.actions] == 0)
                np.copyto(batch.actions, gains.argmax(axis=1), where=stuck & gains.any(axis=1))
