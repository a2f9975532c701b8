"""The one kernel that resets, steps and observes, put together from a view's functions and a reward's."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from osm_gym.arrivals.sampling import draw_into
from osm_gym.engine.state import SKIP, State, clear, gain, hold, is_free
from osm_gym.envs.rewards import Reward
from osm_gym.envs.slots import DRAW, IDLE, SHOW, STEP, Slot, arrival_at
from osm_gym.envs.view import NO_EDGE, NOBODY, Hooks
from osm_gym.graphs.type_graph import GraphArrays
from osm_gym.offline.optimum import solve
from osm_gym.support.arrays import Ints, Masks, Singles
from osm_gym.support.compiled import inline, kernel
from osm_gym.support.pinned import unpin
from osm_gym.support.spans import span

_A_CHOICE = -3  # In place of an edge: the arrival waits for an action.


@inline
def _forced_edge(graph: GraphArrays, state: State, type_index: int, may_wait: bool) -> int:
    count, last = 0, SKIP
    for edge in span(graph.start, type_index):
        if is_free(graph, state, edge):
            count, last = count + 1, edge
    return _A_CHOICE if count + may_wait > 1 else last


def _beginning(start: Callable[..., None], open_ledger: Callable[..., None]) -> Callable[..., None]:
    @inline
    def begin(slot: Slot, now: Any) -> None:
        if now.order == DRAW and not draw_into(slot.law, now.key, now.episode, slot.rng, slot.episode):
            raise RuntimeError("An episode outgrew its room.")
        now.order, now.episode = STEP, now.episode + 1
        now.step, now.illegal, now.ended, now.total, now.owed = 0, 0, 0, 0.0, 0.0
        clear(slot.state)
        start(slot.plan, slot.memory)
        types = slot.episode.types[: slot.episode.start[1]]
        open_ledger(slot.ledger, types, arrival_at(slot.episode, 0).time)

    return begin


def _choosing(edge_for: Callable[..., int]) -> Callable[..., int]:
    @inline
    def choose(slot: Slot, now: Any, action: int, skip_action: int) -> int:
        """The edge that an action names. An illegal one skips, and is counted."""
        type_index, now.actions = arrival_at(slot.episode, now.step).type, now.actions + 1
        if action == skip_action:
            return SKIP
        edge = NO_EDGE if type_index == NOBODY else edge_for(slot.graph, slot.memory, type_index, action)
        if edge != NO_EDGE and is_free(slot.graph, slot.state, edge):
            return edge
        now.illegal, now.illegal_actions = now.illegal + 1, now.illegal_actions + 1
        return SKIP

    return choose


def _moving_on(hooks: Hooks, bonus: Callable[..., float]) -> Callable[..., None]:
    update, arrive, settle = hooks.update, hooks.arrive, hooks.settle

    @inline
    def move_on(slot: Slot, now: Any, edge: int) -> None:
        """Settle the arrival by `edge`, and then those that are passed over, up to the next choice."""
        graph, state, arrival = slot.graph, slot.state, arrival_at(slot.episode, now.step)
        while arrival.type != NOBODY:
            if edge != _A_CHOICE:
                edge = settle(graph, state, slot.plan, slot.memory, arrival, edge)
                following, gained = arrival_at(slot.episode, now.step + 1), 0.0
                now.owed += bonus(graph, state, slot.ledger, arrival.type, edge, following.time)
                if edge != SKIP:
                    gained, offline = gain(graph, state, edge), graph.offline[edge]
                    update(graph, state, slot.plan, slot.memory, offline, hold(state, offline, graph.weight[edge]))
                slot.edges[now.step], slot.gains[now.step] = edge, gained
                now.total, now.owed, now.step, arrival = now.total + gained, now.owed + gained, now.step + 1, following
                if arrival.type == NOBODY:
                    break
            arrive(graph, state, slot.plan, slot.memory, arrival)
            edge = _forced_edge(graph, state, arrival.type, slot.may_wait) if slot.pass_over else _A_CHOICE
            if edge == _A_CHOICE:
                break
        now.type, now.reward = max(arrival.type, 0), 0.0

    return move_on


@functools.cache
def slot_kernel(kind: Any, hooks: Hooks, reward: Reward) -> Callable[..., int]:
    """`kind` is the Numba type of the slots."""
    begin, choose = _beginning(hooks.start, reward.open), _choosing(hooks.edge_for)
    move_on, write = _moving_on(hooks, reward.bonus), hooks.write

    @kernel
    def advance(table: np.ndarray, status: np.ndarray, actions: Ints, floats: Singles, masks: Masks) -> int:
        """Carry out each slot's order and write its observation. Returns the number of episodes that ended."""
        endings, skip_action = 0, masks.shape[1] - 1
        for index in range(len(status)):
            now = status[index]
            order, edge = now.order, _A_CHOICE
            # Each stage unpins the slot afresh, so that it loads only the arrays that it uses.
            if order == IDLE:
                continue
            if order == SHOW:
                now.order = IDLE if now.ended else STEP
            else:
                if order == STEP:
                    edge = choose(unpin(table[index], kind), now, actions[index], skip_action)
                else:
                    begin(unpin(table[index], kind), now)
                move_on(unpin(table[index], kind), now, edge)
            slot = unpin(table[index], kind)
            arrival = arrival_at(slot.episode, now.step)
            if order == STEP:
                now.reward, now.owed = now.owed, 0.0
                if arrival.type == NOBODY:
                    now.order, now.ended, endings = IDLE, 1, endings + 1
                    now.optimum = solve(slot.solver, slot.episode.types[: slot.episode.start[1]])
            row, mask = floats[index], masks[index]
            row[:], mask[:], mask[skip_action] = 0, 0, 1
            write(slot.graph, slot.state, slot.plan, slot.memory, arrival, row, mask)
        return endings

    return advance
