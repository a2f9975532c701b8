"""The paper's potential Φ(t) = α(t) X + β(t) Y, and what a match takes from X and from Y.

X = Σ gain_ij · x_ij, and Y = Σ_i λ_i ∫ p(ρ_i(t, w)) dw with p(ρ) = min(ρ / θ, 1). Write o for the x that type i
still has on its other edges. Then edge (i, j) is worth min(x_ij, (θ λ_i − o)^+) / θ to Y at each weight level.
"""

import copy
import math
from typing import NamedTuple

import numpy as np

from osm_gym.engine.problem import Problem
from osm_gym.engine.state import State, bar_after
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.offline.monte_carlo import tallied_masses
from osm_gym.support.arrays import Floats, Indices, row_starts, running_totals, signed, sums_by
from osm_gym.support.compiled import copy_into, inline
from osm_gym.support.spans import span

UNWEIGHTED_THETA, WEIGHTED_THETA = 0.4254, 0.5


class Rows(NamedTuple):
    """Each type's edges of positive x, by falling gain and then, at the start, by falling x."""

    offline: Indices
    x: Floats
    gain: Floats


class Potential(NamedTuple):
    """What changes during an episode. Weighted graphs use the rows, and unweighted ones the rest."""

    rows: Rows
    type_mass: Floats  # λ_i ρ_i(t)
    exposure: Floats  # θ × what Y loses when this offline vertex is matched.


class Support(NamedTuple):
    """The edges of positive x, and the potential at the start of an episode."""

    weighted: bool
    theta: float
    start: Indices
    column_start: Indices
    column_type: Indices
    column_x: Floats
    column_weight: Floats
    cap: Floats  # θ λ_i
    offline_mass: Floats  # x_j
    opening: Potential


def build_support(graph: TypeGraph, x: Floats) -> Support:
    theta = WEIGHTED_THETA if graph.weighted else UNWEIGHTED_THETA
    # On this grid the running sums are exact, so rounding cannot break a tie or depend on the order of matches.
    grid = 2.0 ** (math.frexp(x.max())[1] - 44)
    x, cap = np.round(x / grid) * grid, np.round(theta * graph.rates / grid) * grid
    edges = np.flatnonzero(x)
    edges = edges[np.lexsort((-x[edges], -graph.arrays.weight[edges], graph.edge_types[edges]))]
    types, rows = graph.edge_types[edges], Rows(graph.arrays.offline[edges], x[edges], graph.arrays.weight[edges])
    by_column = np.argsort(rows.offline, kind="stable")
    type_mass = sums_by(types, rows.x, graph.n_types)
    exposure = sums_by(rows.offline, np.clip((cap - type_mass)[types] + rows.x, 0, rows.x), graph.n_offline)
    return Support(
        weighted=graph.weighted,
        theta=theta,
        start=row_starts(types, graph.n_types),
        column_start=row_starts(rows.offline, graph.n_offline),
        column_type=types[by_column].astype(np.uint32),
        column_x=rows.x[by_column],
        column_weight=rows.gain[by_column],
        cap=cap,
        offline_mass=sums_by(rows.offline, rows.x, graph.n_offline),
        opening=Potential(rows, type_mass, exposure),
    )


def _as_in_the_papers_tables(problem: Problem) -> Support:
    """There the rows are not scaled, and rounding errors decide the ties between vertices with x_j = 1.

    Each of the two moves Regularized Greedy by up to 0.003.
    """
    support = build_support(problem.graph, problem.frequencies)
    return support._replace(offline_mass=tallied_masses(problem.graph, problem.frequencies))


def _problems_support(problem: Problem) -> Support:
    if problem.reference == "monte-carlo" and problem.ties == "listed":
        return _as_in_the_papers_tables(problem)
    return build_support(problem.graph, problem.x)


def support_of(problem: Problem) -> Support:
    return problem.derived(_problems_support)


Problem.support = property(support_of)  # type: ignore[attr-defined]  # Released programs may read it so.


def new_potential(support: Support) -> Potential:
    opening = support.opening
    rows = copy.deepcopy(opening.rows) if support.weighted else opening.rows
    return Potential(rows, opening.type_mass.copy(), opening.exposure.copy())


def opening_sums(support: Support) -> tuple[float, float]:
    """X and Y at the start."""
    rows = support.opening.rows
    room = np.repeat(support.cap, np.diff(support.start)) - (running_totals(rows.x, support.start) - rows.x)
    return float(rows.gain @ rows.x), float(rows.gain @ np.clip(room, 0, rows.x)) / support.theta


@inline
def alpha_beta(theta: float, time: float) -> tuple[float, float]:
    slow, fast = 1 - math.log(1 - theta), 1 / theta
    slow_decay, fast_decay = math.exp(-slow * (1 - time)), math.exp(-fast * (1 - time))
    return 1 - (fast * slow_decay - slow * fast_decay) / (fast - slow), (slow_decay - fast_decay) / (fast - slow)


@inline
def reset_potential(support: Support, potential: Potential) -> None:
    opening = support.opening
    if support.weighted:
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
def y_loss(support: Support, potential: Potential, state: State, offline: int, weight: float) -> float:
    """What Y loses, likewise."""
    if not support.weighted:
        return potential.exposure[offline] / support.theta
    loss, bar, new_bar = 0.0, state.bar[offline], bar_after(state, weight)
    for slot in span(support.column_start, offline):
        other_weight = support.column_weight[slot]
        if other_weight > bar:
            low = max(other_weight - new_bar, 0.0)
            loss += _integral(support, potential.rows, slot, offline, low, other_weight - bar)
    return loss / support.theta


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
    for slot in span(support.column_start, offline):
        if not support.weighted:
            _drain(support, potential, support.column_type[slot], support.column_x[slot])
        elif support.column_weight[slot] > old_bar:
            gain = max(support.column_weight[slot] - state.bar[offline], 0.0)
            _sink(support, potential.rows, support.column_type[slot], offline, gain)
