"""The views in which an action is an offline vertex: the main environment's, and the adversarial model's."""

from typing import Any, NamedTuple, cast

import numpy as np
from gymnasium import spaces

from osm_gym.engine.hooks import Hooks
from osm_gym.engine.problem import Problem
from osm_gym.engine.remaining_rates import RemainingRates, rate_ahead, remaining_rates_of
from osm_gym.engine.state import Arrival, Budgets, State, gain, is_free, is_known, room
from osm_gym.engine.view import BIPARTITE, MAIN, MAIN_V0, NO_EDGE, NOBODY, Padding, View, ViewFunctions
from osm_gym.graphs.type_graph import GraphArrays, find_edge
from osm_gym.models.matching.features.live_lp import (
    AHEAD_KEYS,
    LivePlan,
    Masses,
    column_sums,
    is_plain,
    live_plan,
    live_share,
    new_masses,
    start_masses,
    update_masses,
)
from osm_gym.support.arrays import Floats, Masks, Singles
from osm_gym.support.compiled import copy_into, inline
from osm_gym.support.errors import InputError, check_flag
from osm_gym.support.spans import span
from osm_gym.support.streams import Stream

_LP_KEYS = ("lp_share", "lp_mass", "type_mass")
_SUM_KEYS = ("lp_value", "lp_demand", *AHEAD_KEYS)
ABSENT = -1
UNBOUNDED = float(np.finfo(np.float32).max)  # Gymnasium's checker warns of an infinite bound.
SUM_ROUNDING = 1 + 1e-6  # A sum of n weights can round to just above n times the largest.
_ROUNDING = 1 + 1e-5  # A plan may exceed its constraints by a millionth.


class Layout(NamedTuple):
    """Where each key of the observation begins in a row of floats."""

    held: int = ABSENT
    gain: int = ABSENT
    weight: int = ABSENT
    lp_share: int = ABSENT
    lp_mass: int = ABSENT
    type_mass: int = ABSENT
    time: int = ABSENT
    rate_ahead: int = ABSENT
    en_route: int = ABSENT
    room: int = ABSENT
    may_wait: int = ABSENT
    lp_value: int = ABSENT
    lp_demand: int = ABSENT
    lp_mass_ahead: int = ABSENT
    lp_gain_ahead: int = ABSENT
    lp_demand_ahead: int = ABSENT
    lp_spare_ahead: int = ABSENT
    lp_spare_gain_ahead: int = ABSENT
    budget_left: int = ABSENT


@inline
def edge_to_vertex(graph: GraphArrays, memory: Any, type_index: int, action: int) -> int:
    edge = find_edge(graph.start, graph.offline, type_index, action)
    return edge if edge >= 0 else NO_EDGE


@inline
def _write_budgets(budgets: Budgets | None, at: Layout, floats: Singles) -> None:
    if budgets is not None:
        copy_into(floats[at.budget_left :], budgets.left)


@inline
def write_state(graph: GraphArrays, state: State, at: Layout, type_index: int, floats: Singles, mask: Masks) -> bool:
    """Write `held`, `gain`, `room`, `budget_left` and the mask. Return whether the arrival has a free neighbour."""
    copy_into(floats[at.held :], state.held)
    _write_budgets(state.budgets, at, floats)
    any_free = False
    if is_known(graph, type_index):
        for edge in span(graph.start, type_index):
            floats[at.gain + graph.offline[edge]] = gain(graph, state, edge)
            mask[graph.offline[edge]] = is_free(graph, state, edge)
            any_free |= is_free(graph, state, edge)
    if at.room != ABSENT:
        for offline in range(len(state.held)):
            floats[at.room + offline] = room(state, offline)
    return any_free


@inline
def write_clock(remaining: RemainingRates, at: Layout, arrival: Arrival, floats: Singles) -> None:
    """Write `time` and `rate_ahead`."""
    floats[at.time] = arrival.time
    if at.rate_ahead != ABSENT and arrival.type != NOBODY:
        for type_index in range(remaining.ahead.shape[1]):
            floats[at.rate_ahead + type_index] = rate_ahead(remaining, type_index, arrival)


# A padded observation must serve whatever problem comes, so it has every key of a market.
_PADDED_BOUNDS = {key: 1.0 if key in (*_LP_KEYS, "time", "may_wait") else UNBOUNDED for key in Layout._fields}
del _PADDED_BOUNDS["en_route"], _PADDED_BOUNDS["budget_left"]


class VertexView(View):
    """The base of the views in which an action is an offline vertex."""

    def __init__(self, problem: Problem | None, keys: set[str], padding: Padding | None = None) -> None:
        """Lay out the `keys` that the problem has a use for or, with a `padding`, all of them in that shape."""
        self.padding = padding
        self.n_types, self.n_offline = padding or cast(Problem, problem).graph.shape
        bounds = self._upper_bounds(problem) if problem and not padding else self._padded_bounds()
        sizes = {"time": 1, "may_wait": 1, "type_mass": self.n_types, "rate_ahead": self.n_types}
        parts: dict[str, spaces.Space] = {}
        starts = {}
        self._fields = {}
        self.width = 0
        for key in Layout._fields:
            if key in keys and key in bounds:
                size = sizes.get(key, self.n_offline)
                parts[key] = spaces.Box(0, np.float32(bounds[key]), (size,))
                starts[key] = self.width
                self._fields[key] = (..., slice(self.width, self.width + size))
                self.width += size
        self.layout = Layout(**starts)
        self.action_space = spaces.Discrete(self.n_offline + 1)
        parts["action_mask"] = spaces.MultiBinary(self.n_offline + 1)
        self.observation_space = spaces.Dict(parts | self._discrete_keys())

    def _padded_bounds(self) -> dict[str, float]:
        """Return the largest value of each key of a padded observation."""
        return _PADDED_BOUNDS

    def _upper_bounds(self, problem: Problem) -> dict[str, float]:
        """Return the largest value of each key that an observation of this problem has any use for."""
        graph = problem.graph
        remaining = remaining_rates_of(problem)
        weight = graph.arrays.weight.max()
        bounds = dict.fromkeys((*_LP_KEYS, "time"), 1.0) | dict.fromkeys(("held", "gain", "weight"), weight)
        bounds |= {"lp_value": weight * _ROUNDING, "lp_demand": graph.rates.sum() * _ROUNDING}
        if remaining.varies:
            bounds["rate_ahead"] = remaining.ahead.max()
        if problem.may_wait:
            bounds["may_wait"] = 1
        return bounds | self._model_bounds(problem)

    def _model_bounds(self, problem: Problem) -> dict[str, float]:
        """Return the bounds of the keys that depend on the model."""
        graph = problem.graph
        bounds = {} if is_plain(problem) else dict.fromkeys(AHEAD_KEYS, UNBOUNDED)
        if not graph.unit_capacities:
            most = int(graph.capacities.max())
            bounds |= {"room": most, "held": graph.arrays.weight.max() * (most * SUM_ROUNDING)}
        return bounds

    def _discrete_keys(self) -> dict[str, spaces.Space]:
        """Return the spaces of the keys that are not floats."""
        return {}

    def check(self, problem: Problem) -> None:
        if not self.padding:
            return
        graph = problem.graph
        views = problem.model.views
        if not isinstance(self, views.get(self.env_id, View)):
            others = "".join(f", or use {env_id}" for env_id, view in views.items() if view.takes_any_graph)
            raise InputError(
                f"{self.env_id} cannot pad {problem.model.name} such as {graph.name}. "
                f"Give it that graph alone and without pad_to{others}."
            )
        if graph.n_types > self.n_types or graph.n_offline > self.n_offline:
            raise InputError(
                f"{graph.name} has {graph.n_types:,} types and {graph.n_offline:,} offline vertices, and observations "
                f"are padded to only {self.n_types:,} and {self.n_offline:,}. Make the environment with "
                "pad_to=(types, offline), as large as the largest graph."
            )

    def observation(self, floats: Singles, masks: Masks, types: np.ndarray) -> Any:
        observation: dict[str, Any] = {name: floats[field] for name, field in self._fields.items()}
        observation["action_mask"] = masks.copy()
        return observation

    def gains(self, floats: Singles) -> Singles:
        return floats[self._fields["gain"]]


@inline
def _write_edges(
    graph: GraphArrays, state: State, at: Layout, memory: Any, arrival: Arrival, floats: Singles, mask: Masks
) -> None:
    write_state(graph, state, at, arrival.type, floats, mask)
    if is_known(graph, arrival.type):
        for edge in span(graph.start, arrival.type):
            floats[at.weight + graph.offline[edge]] = graph.weight[edge]


class EdgesView(VertexView):
    """The view of the adversarial model, which shows an arrival's edges and nothing of those to come."""

    functions = ViewFunctions(Hooks(), _write_edges, edge_to_vertex)
    env_id = BIPARTITE
    reveals = "edges"
    shows_lp = False
    shown: tuple[str, ...] = ("held", "gain", "weight", "room")

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, set(self.shown))

    def plan(self, problem: Problem) -> Any:
        return self.layout


class _Plan(NamedTuple):
    at: Layout
    masks_skip: bool
    live: LivePlan


@inline
def _start(plan: _Plan, masses: Masses, rng: Stream) -> None:
    start_masses(plan.live, masses, rng)


@inline
def _update(graph: GraphArrays, state: State, plan: _Plan, masses: Masses, offline: int, old_bar: float) -> None:
    update_masses(graph, state, plan.live, masses, offline, old_bar)


@inline
def _write_fractions(out: Singles, values: Floats) -> None:
    for index in range(len(values)):
        out[index] = min(values[index], 1.0)


@inline
def _write_neighbours(
    graph: GraphArrays, state: State, plan: _Plan, masses: Masses, arrival: Arrival, floats: Singles
) -> None:
    at = plan.at
    for edge in span(graph.start, arrival.type):
        offline = graph.offline[edge]
        floats[at.lp_share + offline] = min(live_share(graph, state, plan.live, edge), 1.0)
        if at.lp_value == ABSENT:
            continue
        sums = column_sums(graph, state, plan.live, masses, arrival, offline)
        floats[at.lp_value + offline] = sums.value
        floats[at.lp_demand + offline] = sums.demand
        if at.lp_mass_ahead != ABSENT:
            floats[at.lp_mass_ahead + offline] = sums.mass_ahead
            floats[at.lp_gain_ahead + offline] = sums.gain_ahead
            floats[at.lp_demand_ahead + offline] = sums.demand_ahead
            floats[at.lp_spare_ahead + offline] = sums.spare_ahead
            floats[at.lp_spare_gain_ahead + offline] = sums.spare_gain_ahead


@inline
def _write(
    graph: GraphArrays, state: State, plan: _Plan, masses: Masses, arrival: Arrival, floats: Singles, mask: Masks
) -> None:
    at = plan.at
    if write_state(graph, state, at, arrival.type, floats, mask) and plan.masks_skip:
        mask[len(mask) - 1] = 0
    write_clock(plan.live.remaining, at, arrival, floats)
    if at.may_wait != ABSENT:
        floats[at.may_wait] = plan.live.may_wait
    if at.lp_share != ABSENT:
        _write_fractions(floats[at.lp_mass :], masses.offline)
        _write_fractions(floats[at.type_mass :], masses.type)
        if is_known(graph, arrival.type):
            _write_neighbours(graph, state, plan, masses, arrival, floats)


class LPView(VertexView):
    """The view of the main environment, which shows the arrival, the state and what is left of the LP's plan."""

    functions = ViewFunctions(Hooks(_start, _update), _write, edge_to_vertex)
    env_id = MAIN
    reveals = "types"
    options: tuple[str, ...] = ("pass_over", "lp", "pad_to")
    steady_info = True
    masks_skip = True  # Whether the skip is masked where a match is sure to be as good.
    hidden: tuple[str, ...] = ("weight",)  # The keys of `Layout` that it never shows.

    def __init__(
        self, problem: Problem | None, pass_over: bool = False, lp: bool = True, pad_to: Padding | None = None
    ) -> None:
        self.pass_over = check_flag("pass_over", pass_over)
        self.shows_lp = check_flag("lp", lp)
        keys = set(Layout._fields).difference(self.hidden, () if lp else (*_LP_KEYS, *_SUM_KEYS))
        super().__init__(problem, keys, pad_to)
        if self.options:  # A model saves its spaces, so this tells `compare` how the model's environment was made.
            vars(self.observation_space).update(pass_over=self.pass_over, lp=self.shows_lp, pad_to=self.padding)

    def _discrete_keys(self) -> dict[str, spaces.Space]:
        return {"arrival_type": spaces.Discrete(self.n_types)}

    def plan(self, problem: Problem) -> Any:
        live = live_plan(problem, lp=self.shows_lp, sums=self.layout.lp_value != ABSENT)
        return _Plan(self.layout, self.masks_skip and not problem.may_wait, live)

    def memory(self, plan: Any) -> Any:
        return new_masses(plan.live)

    def observation(self, floats: Singles, masks: Masks, types: np.ndarray) -> Any:
        observation = super().observation(floats, masks, types)
        observation["arrival_type"] = types
        return observation


ADDED_IN_V1 = ("may_wait", *_SUM_KEYS)


class LPViewV0(LPView):
    """The view of the main environment's -v0, which has no sums over the plan's columns and always offers the skip."""

    env_id = MAIN_V0
    options = ()
    steady_info = False
    masks_skip = False
    hidden = (*LPView.hidden, *ADDED_IN_V1)
