"""The time-expanded LP of a fleet on expected demand: x for each edge in each equal slice of the episode.

It maximises the weight of x, where no type is served more often than it comes in a slice, and no vertex's idle units
are below 0 at the end of one. Arrivals are spread evenly within a slice.

This is the usual fluid relaxation, and follows no one paper. The solver is this project's own. Entropy smoothing makes
the dual differentiable in the units' prices, and L-BFGS minimises it while the temperature falls. The smoothing also
shares tied options evenly.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy  # It loads `optimize` on first use, which only a fleet waits for.
from scipy import sparse

from osm_gym.graphs.type_graph import HOME, GraphArrays, TypeGraph, best_weights
from osm_gym.support.arrays import Floats, Ints, signed
from osm_gym.support.cache import cached_arrays
from osm_gym.support.compiled import inline, kernel
from osm_gym.support.errors import InputError, check_choice
from osm_gym.support.spans import span

# A cell is an edge in a slice. Periods are cut into as many slices as both of these limits allow.
_MAX_SLICES = 24
_TARGET_CELLS = 300_000
_MAX_CELLS = 20_000_000
_MAX_WORK = 1_000_000_000  # Cells × passes. It is not a time, so a slower machine finds the same solution.
_TEMPERATURES = (0.1, 0.03, 0.01, 0.003)  # In units of an arrival's mean best weight.
_MAX_PASSES = 500  # Per temperature.
_MAX_ROUNDS = 1_000
_ROUNDING = 1e-12  # The shortage of idle units that counts as none, as a share of the arrivals.
_NEGLIGIBLE = 30.0  # An option this many temperatures below the best gets nothing.


class TimeExpandedSolution(NamedTuple):
    x: Floats  # Slices × edges. Always feasible.
    shares: Floats  # x ÷ the type's expected arrivals in the slice, or 0 where there are none.
    value: float
    upper_bound: float  # It bounds this LP only. Because of the slices, it does not bound the hindsight optimum.


class _Delays(NamedTuple):
    """When each type's units return, in slices after the one in which they left."""

    destination: Ints
    lag: Ints  # The first slice in which any unit is back.
    prompt: Floats  # The share that is back in that slice.
    decay: Floats  # Of those still away, the share that stays away for one slice more.


def _delays(graph: TypeGraph, duration_law: str, slices: int) -> _Delays:
    assert graph.durations is not None
    length = np.clip(graph.durations * slices, 1e-9, 1e9)
    destination = np.array(graph.destination_vertices, np.int64)
    if duration_law == "fixed":
        return _Delays(destination, length.astype(np.int64), 1 - length % 1, np.zeros(len(length)))
    return _Delays(
        destination, np.zeros(len(length), np.int64), 1 + length * np.expm1(-1 / length), np.exp(-1 / length)
    )


@inline
def _price_on_return(delays: _Delays, type_index: int, prices: Floats, out: Floats) -> None:
    """Write to `out`, for each slice that a unit may leave in, the mean of the `prices` at the time of its return."""
    lag = delays.lag[type_index]
    prompt = delays.prompt[type_index]
    decay = delays.decay[type_index]
    out[:] = 0
    later = 0.0
    for back in range(len(prices) - 1, lag - 1, -1):
        out[back - lag] = prompt * prices[back] + (1 - prompt) * later
        later = (1 - decay) * prices[back] + decay * later


@inline
def _add_returns(delays: _Delays, type_index: int, sent: Floats, inflow: Floats) -> None:
    lag = delays.lag[type_index]
    prompt = delays.prompt[type_index]
    decay = delays.decay[type_index]
    away = 0.0
    for back in range(lag, len(inflow)):
        inflow[back] += prompt * sent[back - lag] + (1 - decay) * away
        away = decay * away + (1 - prompt) * sent[back - lag]


@kernel
def _net_inflow(graph: GraphArrays, delays: _Delays, x: Floats, sent: Floats, inflow: Floats) -> None:
    """Write to `inflow` by how much each vertex's idle units grow in each slice."""
    inflow[:] = 0
    for type_index, destination in enumerate(delays.destination):
        sent[:] = 0
        for edge in span(graph.start, type_index):
            for step in range(len(sent)):
                inflow[graph.offline[edge], step] -= x[edge, step]
                sent[step] += x[edge, step]
            if destination == HOME:
                _add_returns(delays, type_index, x[edge], inflow[graph.offline[edge]])
        if destination >= 0:
            _add_returns(delays, type_index, sent, inflow[destination])


@kernel
def _respond(
    graph: GraphArrays, delays: _Delays, rates: Floats, prices: Floats, temperature: float, back: Floats, x: Floats
) -> tuple[float, float]:
    """Set x to the types' best response to the prices. Return their surplus with smoothing, and without."""
    smoothed = exact = 0.0
    for type_index, destination in enumerate(delays.destination):
        back[:] = 0
        if destination >= 0:
            _price_on_return(delays, type_index, prices[destination], back)
        for edge in span(graph.start, type_index):
            vertex = signed(graph.offline[edge])
            if destination == HOME:
                _price_on_return(delays, type_index, prices[vertex], back)
            for step in range(len(back)):
                x[edge, step] = graph.weight[edge] - prices[vertex, step] + back[step]
        for step, rate in enumerate(rates[type_index]):
            best = 0.0 if rate else math.inf
            for edge in span(graph.start, type_index):
                best = max(best, x[edge, step])
            total = math.exp(-best / temperature) if best < _NEGLIGIBLE * temperature else 0.0  # The term for a skip.
            for edge in span(graph.start, type_index):
                below = best - x[edge, step]
                x[edge, step] = math.exp(-below / temperature) if below < _NEGLIGIBLE * temperature else 0.0
                total += x[edge, step]
            if rate:
                for edge in span(graph.start, type_index):
                    x[edge, step] *= rate / total
                smoothed += rate * (best + temperature * math.log(total))
                exact += rate * best
    return smoothed, exact


class _Solver:
    """The solver's state, whose arrays have a column for each slice.

    A multiplier is the worth of a unit that is idle at one vertex at the end of one slice.
    """

    def __init__(self, graph: TypeGraph, duration_law: str, rates: Floats) -> None:
        self.graph = graph
        self.rates = rates
        slices = rates.shape[1]
        self.delays = _delays(graph, duration_law, slices)
        best = best_weights(graph)
        self.demand = float(graph.rates[best > 0].sum()) or 1.0
        self.scale = float(best @ graph.rates) / self.demand or 1.0
        self.arrays = graph.arrays._replace(weight=graph.arrays.weight / self.scale)
        self.x = np.zeros((graph.n_edges, slices))
        self.shape = graph.n_offline, slices
        self.upper_bound = math.inf

    def idle(self) -> Floats:
        inflow = np.empty(self.shape)
        _net_inflow(self.arrays, self.delays, self.x, np.empty(self.shape[1]), inflow)
        return self.graph.capacities[:, None] + inflow.cumsum(axis=1)

    def dual(self, multipliers: Floats, temperature: float) -> tuple[float, Floats]:
        """Return the smoothed dual and its gradient. The best response to these multipliers is left in `self.x`."""
        prices = np.ascontiguousarray(multipliers.reshape(self.shape)[:, ::-1].cumsum(axis=1)[:, ::-1])
        back = np.empty(self.shape[1])
        smoothed, exact = _respond(self.arrays, self.delays, self.rates, prices, temperature, back, self.x)
        stock = float(prices[:, 0] @ self.graph.capacities)
        self.upper_bound = min(self.upper_bound, (exact + stock) * self.scale)
        return smoothed + stock, self.idle().ravel()

    def make_feasible(self) -> None:
        """Reduce the trips from a vertex in the slices where it runs short of units.

        That also removes their returns, which can cause new shortages, so it takes several rounds.
        """
        offline = self.arrays.offline
        types = self.graph.edge_types
        delays = self.delays
        stays = (delays.destination[types] == HOME) | (delays.destination[types] == offline)
        still_away = 1 - np.where(stays & (delays.lag[types] == 0), delays.prompt[types], 0)
        by_vertex = sparse.csr_array((still_away, (offline, np.arange(len(offline)))), (self.shape[0], len(offline)))
        for _ in range(_MAX_ROUNDS):
            shortage = np.maximum.accumulate(np.maximum(-self.idle(), 0), axis=1)
            if shortage.max() <= _ROUNDING * self.demand:
                return
            cut = np.diff(shortage, axis=1, prepend=0) / np.maximum(by_vertex @ self.x, 1e-300)
            self.x *= np.maximum(1 - cut, 0)[offline]

    def solve(self) -> None:
        multipliers = np.zeros(math.prod(self.shape))
        passes = int(np.clip(_MAX_WORK // (self.x.size * len(_TEMPERATURES)), 50, _MAX_PASSES))
        options = {"maxfun": passes, "ftol": 1e-10, "gtol": 1e-7 * self.demand}
        for temperature in _TEMPERATURES:
            multipliers = scipy.optimize.minimize(
                self.dual,
                multipliers,
                (temperature,),
                "L-BFGS-B",
                True,
                bounds=scipy.optimize.Bounds(0),
                options=options,
            ).x
        self.dual(multipliers, _TEMPERATURES[-1])
        self.make_feasible()


def time_expanded_lp(graph: TypeGraph, duration_law: str, *, cache: bool) -> TimeExpandedSolution:
    check_choice("duration law", duration_law, ("fixed", "exponential"))
    if graph.periods * graph.n_edges > _MAX_CELLS:
        raise InputError(
            f"The time-expanded LP of {graph.name} has {graph.n_edges:,} edges in each of {graph.periods:,} periods, "
            f"which is over the limit of {_MAX_CELLS:,} in all. Use fewer periods or fewer edges."
        )
    cuts = max(min(_MAX_SLICES, _TARGET_CELLS // graph.n_edges) // graph.periods, 1)
    rates = np.repeat(graph.period_rates / cuts, cuts, axis=1)

    def compute() -> dict[str, Floats]:
        solver = _Solver(graph, duration_law, rates)
        solver.solve()
        return {"x": np.ascontiguousarray(solver.x.T), "upper_bound": np.array(solver.upper_bound)}

    stored = cached_arrays(compute, "time-expanded-lp", graph.fingerprint, duration_law) if cache else compute()
    x = stored["x"]
    expected = rates[graph.edge_types].T
    shares = np.divide(x, expected, out=np.zeros(x.shape), where=expected > 0)
    value = float(x.sum(axis=0) @ graph.arrays.weight)
    return TimeExpandedSolution(x, shares, value, max(value, float(stored["upper_bound"])))
