"""A slot with the same past and present as another, and a future of its own."""

import copy
import functools
from collections.abc import Callable
from typing import Any

from osm_gym.engine.problem import Problem
from osm_gym.engine.state import SKIP, clear, hold
from osm_gym.envs.rewards import REWARDS, Reward
from osm_gym.envs.slots import Slot, arrival_at, new_slot, put_episode
from osm_gym.envs.view import View
from osm_gym.support.compiled import kernel
from osm_gym.support.pinned import Pinned, unpin


@functools.cache
def _retracing(kind: Any, reward: Reward) -> Callable[..., None]:
    open_ledger, bonus = reward.open, reward.bonus

    @kernel
    def retrace(row: Any, steps: int) -> None:
        """Take the reward's ledger through the past again, since it may depend on the future."""
        slot = unpin(row, kind)
        graph, state, episode = slot.graph, slot.state, slot.episode
        clear(state)
        open_ledger(slot.ledger, episode.types[: episode.start[1]], arrival_at(episode, 0).time)
        for step in range(steps):
            edge, later = slot.edges[step], arrival_at(episode, step + 1).time
            bonus(graph, state, slot.ledger, arrival_at(episode, step).type, edge, later)
            if edge != SKIP:
                hold(state, graph.offline[edge], graph.weight[edge])

    return retrace


def forked(slots: Pinned, step: int, known: Problem, view: View, reward: Reward, key: int) -> Pinned:
    """Of the only slot in `slots`, which waits at the arrival number `step`."""
    old: Slot = slots[0]
    seen = old.episode.episode(0)
    arrivals = seen._replace(types=seen.types[: step + 1], times=seen.times[: step + 1])
    if step < len(seen.types):
        arrivals = known.arrivals.continued(arrivals, key)
    slot = new_slot(known, view, old.plan, reward, len(arrivals.types), *copy.deepcopy((old.state, old.memory)))
    put_episode(slot, arrivals)
    slot.edges[:step], slot.gains[:step] = old.edges[:step], old.gains[:step]
    pinned = Pinned([slot], slots.kind)
    if reward is not REWARDS["gain"]:
        _retracing(pinned.kind, reward)(pinned.table[0], step)
    return pinned
