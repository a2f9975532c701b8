"""A slot with the same past and present as another, and a future of its own."""

import copy
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from osm_gym.engine.problem import Problem
from osm_gym.engine.state import SKIP, advance, apply_action, clear, return_position
from osm_gym.envs.rewards import REWARDS, Reward
from osm_gym.envs.slots import Slot, arrival_at, gather_known, load_episode, new_slot
from osm_gym.envs.view import View
from osm_gym.support.compiled import kernel
from osm_gym.support.pinned import Pinned, Row, unpin


@functools.cache
def _replay_kernel(slot_type: Any, reward: Reward) -> Callable[..., None]:
    start = reward.start
    bonus = reward.bonus

    @kernel
    def replay(row: np.ndarray, steps: int) -> None:
        """Go through the past again, since the reward's memory and a fleet's trips depend on the future."""
        slot = unpin(row, slot_type)
        clear(slot.state, slot.trips)
        start(slot.reward_memory, slot.known[: gather_known(slot)], arrival_at(slot.episode, 0).time)
        for step in range(steps):
            edge = slot.edges[step]
            next_time = arrival_at(slot.episode, step + 1).time
            bonus(slot.graph, slot.state, slot.reward_memory, arrival_at(slot.episode, step).type, edge, next_time)
            if edge != SKIP:
                apply_action(slot.graph, slot.state, edge, slot.trips, return_position(slot.episode.returns, step))
            if step + 1 < slot.episode.start[1]:
                advance(slot.state, slot.trips, step + 1)

    return replay


def forked(slots: Pinned, step: int, known: Problem, view: View, reward: Reward, key: int) -> Pinned:
    """Of the only slot in `slots`, which waits at the arrival number `step`."""
    old: Slot = slots[0]
    episode = old.episode.episode(0)
    if step < len(episode.types):
        episode = known.arrivals.continued(episode.only(np.arange(len(episode.types)) <= step), key)
    slot = new_slot(known, view, old.plan, reward, len(episode.types))
    slot = slot._replace(state=copy.deepcopy(old.state), memory=copy.deepcopy(old.memory))
    load_episode(slot, episode)
    slot.edges[:step] = old.edges[:step]
    slot.gains[:step] = old.gains[:step]
    pinned = Pinned([Row(slot, slots.rows[0].constants)])
    if reward is not REWARDS["gain"] or known.graph.is_fleet:
        _replay_kernel(pinned.kind, reward)(pinned.table[0], step)
    return pinned
