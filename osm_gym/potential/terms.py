"""What a match takes from X and from Y, and how the potential follows an episode."""

import math

from osm_gym.engine.state import State, bar_after, latest_weight
from osm_gym.potential.copies import integral_over_runs, lower_top, vertex_among_runs
from osm_gym.potential.runs import raise_lightest, reset_runs
from osm_gym.potential.support import Potential, Rows, Support
from osm_gym.support.arrays import signed
from osm_gym.support.compiled import copy_into, inline
from osm_gym.support.spans import span


@inline
def alpha_beta(theta: float, time: float) -> tuple[float, float]:
    """The paper's α(t) and β(t), which weigh X and Y in the potential."""
    slow, fast = 1 - math.log(1 - theta), 1 / theta
    slow_decay, fast_decay = math.exp(-slow * (1 - time)), math.exp(-fast * (1 - time))
    return 1 - (fast * slow_decay - slow * fast_decay) / (fast - slow), (slow_decay - fast_decay) / (fast - slow)


@inline
def reset_potential(support: Support, potential: Potential) -> None:
    """Call this before every episode."""
    opening = support.opening
    if len(opening.top):
        reset_runs(opening.runs, potential.runs)
        for column in range(opening.top.shape[1]):
            copy_into(potential.top[:, column], opening.top[:, column])
    elif support.weighted:
        copy_into(potential.rows.offline, opening.rows.offline)
        copy_into(potential.rows.x, opening.rows.x)
        copy_into(potential.rows.gain, opening.rows.gain)
    else:
        copy_into(potential.type_mass, opening.type_mass)
        copy_into(potential.exposure, opening.exposure)


@inline
def x_loss(support: Support, state: State, offline: int, weight: float) -> float:
    """What X loses if the free vertex `offline` is matched by an edge of this weight."""
    if not support.weighted:
        return support.offline_mass[offline]
    loss, bar, new_bar = 0.0, state.bar[offline], bar_after(state, weight)
    for slot in span(support.column_start, offline):
        loss += support.column_x[slot] * max(min(support.column_weight[slot], new_bar) - bar, 0.0)
    return loss


@inline
def _integral(support: Support, rows: Rows, slot: int, offline: int, low: float, level: float) -> float:
    """Of one edge's worth over the weight levels from `low` to `level`. It is constant between the row's gains."""
    x, room, area = support.column_x[slot], support.cap[support.column_type[slot]], 0.0
    for other in span(support.start, support.column_type[slot]):
        if rows.offline[other] == offline:
            continue
        if rows.gain[other] <= low:
            break
        if rows.gain[other] < level:
            area, level = area + (level - rows.gain[other]) * min(x, room), rows.gain[other]
        room -= rows.x[other]
        if room <= 0:
            return area
    return area + (level - low) * min(x, room)


@inline
def y_loss_up_to(
    support: Support, potential: Potential, state: State, offline: int, weight: float, enough: float
) -> float:
    """`y_loss` on a weighted graph. It stops adding once the loss is over `enough`."""
    loss, bar, new_bar = 0.0, state.bar[offline], bar_after(state, weight)
    for slot in span(support.column_start, offline):
        other_weight = support.column_weight[slot]
        if other_weight > bar:
            low = max(other_weight - new_bar, 0.0)
            if state.unit:
                loss += _integral(support, potential.rows, slot, offline, low, other_weight - bar)
            else:
                loss += integral_over_runs(support, potential, slot, low, other_weight - bar)
            if loss > enough * support.theta:
                break
    return loss / support.theta


@inline
def y_loss(support: Support, potential: Potential, state: State, offline: int, weight: float) -> float:
    """What Y loses, likewise."""
    if not support.weighted:
        return potential.exposure[offline] / support.theta
    return y_loss_up_to(support, potential, state, offline, weight, math.inf)


@inline
def _sink(support: Support, rows: Rows, type_index: int, offline: int, gain: float) -> None:
    """Give one edge of a row a lower gain, and move it down to its place."""
    slot, last = signed(support.start[type_index]), signed(support.start[type_index + 1]) - 1
    while rows.offline[slot] != offline:
        slot += 1
    x = rows.x[slot]
    while slot < last and rows.gain[slot + 1] > gain:
        rows.offline[slot], rows.x[slot], rows.gain[slot] = (
            rows.offline[slot + 1],
            rows.x[slot + 1],
            rows.gain[slot + 1],
        )
        slot += 1
    rows.offline[slot], rows.x[slot], rows.gain[slot] = offline, x, gain


@inline
def _drain(support: Support, potential: Potential, type_index: int, x: float) -> None:
    """Take x from a type. Only while its mass is near the cap does that change what its other edges are worth."""
    rows, old_room = potential.rows, support.cap[type_index] - potential.type_mass[type_index]
    potential.type_mass[type_index] -= x
    if old_room < 0:
        for slot in span(support.start, type_index):
            worth = min(rows.x[slot], old_room + x + rows.x[slot])
            if worth <= 0:
                break
            potential.exposure[rows.offline[slot]] += worth - max(old_room + rows.x[slot], 0.0)


@inline
def update_potential(support: Support, potential: Potential, state: State, offline: int, old_bar: float) -> None:
    """Call this after every match."""
    if not support.weighted:
        for slot in span(support.column_start, offline):
            _drain(support, potential, support.column_type[slot], support.column_x[slot])
        return
    bar = bar_after(state, latest_weight(state, offline))
    if not state.unit:
        raise_lightest(potential.runs, offline, bar)
    for slot in span(support.column_start, offline):
        weight = support.column_weight[slot]
        if weight > old_bar and state.unit:
            _sink(support, potential.rows, support.column_type[slot], offline, max(weight - bar, 0.0))
        elif weight > old_bar:
            lower_top(support, potential, slot, weight - old_bar, max(weight - bar, 0.0))


@inline
def vertex_at(support: Support, potential: Potential, state: State, type_index: int, point: float) -> int:
    """On a weighted graph, lay the type's x out by falling gain. The vertex at a `point` below θ λ_i, or -1."""
    if not state.unit:
        return vertex_among_runs(support, potential, type_index, point)
    for slot in span(support.start, type_index):
        point -= potential.rows.x[slot]
        if point < 0:
            return signed(potential.rows.offline[slot])
    return -1
