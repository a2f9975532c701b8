"""The inputs of a network that plays OnlineStochasticMatching-v1, with a row for each free neighbour of the arrival.

They are made of what that environment's observation shows and of nothing else: no prices, and no order among the
neighbours. A compiled policy reads those figures from the state, and a PyTorch model from observations. Both then call
`_write_features`, so they see the same numbers. Saved policies depend on them: a change needs a new policy format.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from osm_gym.engine.hooks import Hooks
from osm_gym.engine.problem import Problem
from osm_gym.engine.shortlist import BOUND, FeatureSet, Shortlist, new_shortlist
from osm_gym.engine.state import Arrival, State, gain, is_free, room
from osm_gym.engine.traits import BUDGET_TRAITS
from osm_gym.graphs.type_graph import GraphArrays
from osm_gym.models.matching.features.live_lp import (
    AHEAD_KEYS,
    ColumnSums,
    LivePlan,
    Masses,
    column_sums,
    live_plan,
    live_share,
    new_masses,
    plain_sums,
    start_masses,
    update_masses,
)
from osm_gym.support.arrays import Ints, Singles
from osm_gym.support.compiled import inline, kernel
from osm_gym.support.errors import InputError
from osm_gym.support.spans import span
from osm_gym.support.streams import Stream

_WITHOUT_LP = ("may_wait", "time_left", "choices", "gain", "room", "full")
_WITH_LP = (
    *_WITHOUT_LP,
    "type_mass",
    "lp_share",
    "relative_share",
    "lp_mass",
    "lp_slack",
    "mass_ahead",
    "demand_ahead",
    "gain_ahead",
    "mean_gain_ahead",
    "margin",
    "spare_ahead",
    "mean_spare_gain",
)
_N_WITHOUT_LP, _N_WITH_LP = len(_WITHOUT_LP), len(_WITH_LP)
_LEAST_GAIN = 1e-38  # These two keep divisions finite.
_LEAST_MASS = 1e-6

# The figures that an observation shows of one neighbour, as the columns of a table.
_KEYS = ("time", "may_wait", "gain", "room", "type_mass", "lp_share", "lp_mass", "lp_demand", *AHEAD_KEYS)
_TIME, _MAY_WAIT, _GAIN, _ROOM, _TYPE_MASS, _SHARE, _MASS, _DEMAND = range(8)
_MASS_AHEAD, _GAIN_AHEAD, _DEMAND_AHEAD, _SPARE_AHEAD, _SPARE_GAIN_AHEAD = range(8, len(_KEYS))


@inline
def _log(value: float) -> float:
    return math.log(np.float32(value)) / 2


@inline
def _odds_scale(value: float, unit: float) -> float:
    """Map a value of any size into (−1, 1), with 0 where it equals `unit`."""
    return (value - unit) / (value + unit)


@inline
def _write_features(figures: Singles, width: int, out: Singles) -> None:
    """Write the first `width` features for each row of `figures`, which holds one arrival's free neighbours.

    Weights enter only as ratios, so their scale does not matter. The constants bring each feature to a size of about 1.
    """
    largest = _LEAST_GAIN
    for index in range(len(figures)):
        largest = max(largest, figures[index, _GAIN])
    choices = _log(len(figures))
    for index in range(len(figures)):
        shown = figures[index]
        row = out[index * width :]
        own_gain = max(shown[_GAIN], _LEAST_GAIN)
        row[0] = shown[_MAY_WAIT]
        row[1] = 1 - 2 * shown[_TIME]
        row[2] = choices
        row[3] = 4 * (own_gain / largest - 1)
        row[4] = _log(shown[_ROOM]) if shown[_ROOM] > 1 else 0.0
        row[5] = shown[_ROOM] == 0
        if width == _N_WITHOUT_LP:
            continue
        mass_ahead = shown[_MASS_AHEAD] + _LEAST_MASS
        spare_ahead = shown[_SPARE_AHEAD] + _LEAST_MASS
        row[6] = 2 * shown[_TYPE_MASS] - 1
        row[7] = 2 * shown[_SHARE]
        row[8] = 2 * shown[_SHARE] / (shown[_TYPE_MASS] + _LEAST_MASS)
        row[9] = 4 * shown[_MASS] - 3
        row[10] = 2 * _odds_scale(1 - shown[_MASS], 0.1)
        row[11] = 1 + 2 * _odds_scale(mass_ahead, 1.0)
        row[12] = 1 + 3 * _odds_scale(shown[_DEMAND_AHEAD], 1.0)
        row[13] = 1 + 2 * _odds_scale(shown[_GAIN_AHEAD], largest)
        row[14] = 4 * _odds_scale(shown[_GAIN_AHEAD], own_gain * mass_ahead)
        row[15] = max(4 * (own_gain - shown[_GAIN_AHEAD] / max(1.0, mass_ahead)) / largest - 2, -BOUND)
        row[16] = 2 + 2 * _odds_scale(spare_ahead, 1.0)
        row[17] = 2 + 2 * _odds_scale(shown[_SPARE_GAIN_AHEAD], own_gain * spare_ahead)


@inline
def _put_ahead(shown: Singles, sums: ColumnSums) -> None:
    shown[_MASS_AHEAD] = sums.mass_ahead
    shown[_GAIN_AHEAD] = sums.gain_ahead
    shown[_DEMAND_AHEAD] = sums.demand_ahead
    shown[_SPARE_AHEAD] = sums.spare_ahead
    shown[_SPARE_GAIN_AHEAD] = sums.spare_gain_ahead


@kernel
def _describe_batch(figures: Singles, starts: Ints, plain: bool, out: Singles, width: int) -> None:
    if plain:
        for index in range(len(figures)):
            shown = figures[index]
            _put_ahead(shown, plain_sums(shown[_MASS], shown[_DEMAND], np.float64(shown[_TIME])))
    for index in range(len(starts) - 1):
        _write_features(figures[starts[index] : starts[index + 1]], width, out[starts[index] * width :])


def checked_keys(observation: Any, features: FeatureSet) -> dict[str, Any]:
    """Return the parts of an observation that a network with these features reads. Raise InputError if it cannot."""
    if not isinstance(observation, Mapping) or "arrival_type" not in observation:
        raise InputError(
            "This network reads the observations of OnlineStochasticMatching-v1. Pass them to it unchanged."
        )
    if "destination" in observation:
        raise InputError("This network was not made for fleets. Train one on OnlineStochasticMatchingFleet-v0.")
    if features is LP_FEATURE_SET and "lp_demand" not in observation:
        raise InputError(
            "This network reads the LP, and the observation lacks lp_demand. "
            "Make OnlineStochasticMatching-v1 without lp=False, or train another network with lp=False."
        )
    return {key: observation[key] for key in ("action_mask", "arrival_type", "held", *_KEYS) if key in observation}


def describe_observations(observations: Mapping[str, Any], features: FeatureSet) -> tuple[Singles, Ints, Ints]:
    """Return a row of features for each free neighbour in a batch of observations, with its observation and vertex."""
    mask = observations["action_mask"]
    owners, vertices = np.divmod(np.flatnonzero(mask[:, :-1] != 0), mask.shape[1] - 1)
    figures = np.zeros((len(owners), len(_KEYS)), np.float32)
    figures[:, _ROOM] = observations["held"][owners, vertices] == 0  # Unless the observation has `room`.
    for column, key in enumerate(_KEYS):
        if key not in observations:
            continue
        if key == "type_mass":
            figures[:, column] = observations[key][owners, observations["arrival_type"].reshape(-1)[owners]]
        else:
            figures[:, column] = observations[key][owners, 0 if column in (_TIME, _MAY_WAIT) else vertices]
    rows = np.empty((len(owners), len(features.names)), np.float32)
    starts = np.searchsorted(owners, np.arange(len(mask) + 1))
    _describe_batch(figures, starts, AHEAD_KEYS[0] not in observations, rows.reshape(-1), rows.shape[1])
    return rows, owners, vertices


class _Memory(NamedTuple):
    masses: Masses
    shortlist: Shortlist  # All the free neighbours, in the graph's order.
    figures: Singles


def _memory(plan: LivePlan, candidates: int) -> _Memory:
    return _Memory(new_masses(plan), new_shortlist(candidates + 1), np.zeros((candidates, len(_KEYS)), np.float32))


@inline
def _start(plan: LivePlan, memory: _Memory, rng: Stream) -> None:
    start_masses(plan, memory.masses, rng)


@inline
def _update(graph: GraphArrays, state: State, plan: LivePlan, memory: _Memory, offline: int, old_bar: float) -> None:
    update_masses(graph, state, plan, memory.masses, offline, old_bar)


@inline
def _describe(graph: GraphArrays, state: State, plan: LivePlan, memory: _Memory, arrival: Arrival, out: Singles) -> int:
    """List the arrival's free neighbours, and return their number. Write their features if it has a choice."""
    edges = memory.shortlist.edge
    count = 0
    for edge in span(graph.start, arrival.type):
        edges[np.uint64(count)] = edge
        count += is_free(graph, state, edge)
    if count + plan.may_wait < 2:
        return count
    masses = memory.masses
    for index in range(count):
        edge = edges[index]
        offline = graph.offline[edge]
        shown = memory.figures[index]
        shown[_TIME] = arrival.time
        shown[_MAY_WAIT] = plan.may_wait
        shown[_GAIN] = gain(graph, state, edge)
        shown[_ROOM] = room(state, offline)
        shown[_TYPE_MASS] = min(masses.type[arrival.type], 1.0)
        shown[_SHARE] = min(live_share(graph, state, plan, edge), 1.0)
        shown[_MASS] = min(masses.offline[offline], 1.0)
        _put_ahead(shown, column_sums(graph, state, plan, masses, arrival, offline))
    _write_features(memory.figures[:count], _N_WITH_LP if plan.has_sums else _N_WITHOUT_LP, out)
    return count


def _plan_without_lp(problem: Problem) -> LivePlan:
    return live_plan(problem, lp=False)


LP_FEATURE_SET = FeatureSet(
    _WITH_LP, live_plan, live_plan, _memory, Hooks(_start, _update), _describe, ranked=False, supports=BUDGET_TRAITS
)
NO_LP_FEATURE_SET = LP_FEATURE_SET._replace(names=_WITHOUT_LP, plan=_plan_without_lp, lean_plan=_plan_without_lp)
