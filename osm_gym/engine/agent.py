"""A compiled policy, one observation at a time."""

from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from osm_gym.engine.problem import Problem
from osm_gym.engine.program import DECIDE, FALL_BACK, START, UPDATE, Program, bind, is_legal
from osm_gym.engine.state import (
    SKIP,
    Arrival,
    State,
    Trips,
    advance,
    apply_action,
    clear,
    is_free,
    is_known,
    new_state,
    new_trips,
    return_position,
)
from osm_gym.graphs.type_graph import GraphArrays, find_edge
from osm_gym.support.arrays import Floats, Indices, Ints, Singles, signed
from osm_gym.support.compiled import inline, kernel
from osm_gym.support.errors import InputError, check_whole
from osm_gym.support.spans import span
from osm_gym.support.streams import Stream, new_stream, start_stream
from osm_gym.support.threads import Lock, exclusive


class History(NamedTuple):
    """The arrivals of an episode so far, and the edge that each but the present one took."""

    types: Indices
    times: Singles
    edges: Ints
    returns: Indices  # For the transition alone.


class _Progress(NamedTuple):
    """What has happened since the agent last looked, told either by `held` or by `history`. The other is empty."""

    held: Singles
    last_edge: int  # The agent's own last choice.
    history: History
    first: int  # The position in the episode at which the history begins.
    decided: bool  # Whether the policy has seen the first arrival of the history.


_NO_HISTORY = History(np.zeros(0, np.uint32), np.zeros(0, np.float32), np.zeros(0, np.int64), np.zeros(0, np.uint32))


class Playable(Protocol):
    """What an agent needs of a `Policy`."""

    name: str
    greedy: bool
    uses_type_graph: ClassVar[bool]

    def program(self, problem: Problem, seed: int) -> Program: ...
    def stream(self, seed: int) -> int: ...
    def explain(self, problem: Problem, state: State, memory: Any, arrival: Arrival) -> list[dict[str, Any]]: ...


@inline
def _observed_edge(graph: GraphArrays, offline: int, observed: float, last_edge: int) -> int:
    """An edge whose weight an observation rounded to 32 bits, or SKIP. The agent's last choice is the first guess."""
    if last_edge != SKIP and graph.offline[last_edge] == offline and np.float32(graph.weight[last_edge]) == observed:
        return last_edge
    edge = SKIP
    for position in span(graph.column_start, offline):
        weight = graph.column_weight[position]
        if np.float32(weight) == observed and (edge == SKIP or weight > graph.weight[edge]):
            edge = find_edge(graph.start, graph.offline, graph.column_type[position], offline)
    return edge


@kernel
def _lost_weight(observed: Singles, held: Floats) -> bool:
    """Whether a vertex shows less than it held, which only a new episode can bring about."""
    lost = False
    for offline in range(len(held)):
        lost |= observed[offline] < np.float32(held[offline])
    return lost


def _act(
    graph: GraphArrays,
    state: State,
    trips: Trips | None,
    plan: Any,
    memory: Any,
    rng: Stream,
    starting: bool,
    progress: _Progress,
    type_index: int,
    time: float,
) -> int:
    """Catch up with the episode, and decide, unless `type_index` is SKIP."""
    if starting:
        clear(state, trips)
        START(plan, memory, rng)
    chosen = -1 if progress.last_edge == SKIP else signed(graph.offline[progress.last_edge])
    for offline in range(len(progress.held)):
        if offline == chosen or progress.held[offline] != np.float32(state.held[offline]):
            edge = _observed_edge(graph, offline, progress.held[offline], progress.last_edge)
            if edge != SKIP and is_free(graph, state, edge):
                match = apply_action(graph, state, edge)
                UPDATE(graph, state, plan, memory, match.offline, match.old_bar)
    types, times, edges, returns = progress.history
    for step in range(len(edges)):
        arrival = Arrival(signed(types[step]), np.float64(times[step]))
        if not is_known(graph, arrival.type):
            continue
        advance(state, trips, progress.first + step)
        if step or not progress.decided:  # A policy may count on seeing every arrival.
            DECIDE(graph, state, plan, memory, arrival, rng)
        if is_legal(graph, state, arrival.type, edges[step]):
            match = apply_action(graph, state, edges[step], trips, return_position(returns, step))
            UPDATE(graph, state, plan, memory, match.offline, match.old_bar)
    advance(state, trips, progress.first + len(edges))
    if type_index == SKIP:
        return SKIP
    edge = DECIDE(graph, state, plan, memory, Arrival(type_index, time), rng)
    if edge == SKIP:
        edge = FALL_BACK(graph, state, type_index, rng)
    return edge if is_legal(graph, state, type_index, edge) else SKIP


class Agent:
    """Call it once for each observation. It notices resets, and you may overrule its actions.

    Its k-th episode has the same random choices as episode k of `compare` with the same seed. On a shortlist it
    takes the first position if its own choice is not listed.
    """

    def __init__(self, policy: Playable, env: Any, seed: int) -> None:
        self.policy = policy
        self.lock = Lock()
        self._env = getattr(env, "unwrapped", env)
        self._reveals = getattr(self._env, "reveals", None)
        if self._reveals is None:
            raise InputError("An agent needs one of osm-gym's environments. Make one with gym.make, not gym.make_vec.")
        if self._reveals == "edges" and policy.uses_type_graph:
            raise InputError(
                f"{policy.name} needs the type graph, which OnlineBipartiteMatching hides. "
                "Use OnlineStochasticMatching, or a policy for the adversarial model, such as ranking."
            )
        self._seed = check_whole("seed", seed, 0)
        self._rng = new_stream()
        self._episode = self._resets_seen = -1
        self._time = 0.0
        self._last_edge = SKIP
        self._step = 0
        self._decided = False
        self._problem: Any = None
        if self._reveals != "features":
            self._prepare()

    def _prepare(self) -> None:
        problem = self._env.problem
        self._program = self.policy.program(problem, self._seed)
        self._problem = problem  # Only now, or a refusal would leave the last problem's program to play this one.
        self._memory = self._program.fresh_memory()
        self._state = new_state(problem)
        self._trips = new_trips(problem.graph)
        # Observations leave something out with a shortlist, with capacities, and with types that the graph lacks.
        self._reads_history = self._reveals == "features" or not self._state.unit or problem.arrivals.has_unknown_types

    @exclusive
    def __call__(self, observation: Any) -> int:
        self._run(observation, deciding=True)
        if self._last_edge == SKIP:
            return int(self._env.action_space.n) - 1
        return self._action_for(int(self._problem.graph.arrays.offline[self._last_edge])) or 0

    @exclusive
    def explain(self, observation: Any) -> list[dict[str, Any]]:
        """The terms behind the decision, for each free neighbour, best first."""
        arrival = self._run(observation, deciding=False)
        if arrival.type == SKIP:
            return []
        rows = self.policy.explain(self._problem.known, self._state, self._memory, arrival)
        return [row | {"action": self._action_for(row["action"])} if "action" in row else row for row in rows]

    def _action_for(self, offline: int) -> int | None:
        """Only a shortlist needs the environment, which otherwise may never have been reset."""
        return self._env.action_for(offline) if self._reveals == "features" else offline

    def _from_observation(self, observation: Any, was_reset: bool) -> tuple[bool, _Progress, Arrival]:
        graph = self._problem.graph
        try:
            held = np.array(observation["held"], np.float32).reshape(graph.n_offline)
            if self._reveals == "edges":
                arrival = Arrival(self._env.arrival_type, 0.0)
            else:
                arrival = Arrival(int(observation["arrival_type"]), np.asarray(observation["time"], float).item())
        except (KeyError, IndexError, TypeError, ValueError) as error:
            raise InputError(
                f"The agent cannot read this observation ({error}). Give it the dict that its environment returns."
            ) from error
        if not 0 <= arrival.type < graph.n_types:
            check_whole("The arrival type", arrival.type, 0, graph.n_types - 1)
        if not 0 <= arrival.time <= 1:
            raise InputError(
                f"An observation's time must lie in [0, 1], not {arrival.time}. Give it as it was returned."
            )
        # The step of an episode with no arrivals shows type 0, with none of its edges.
        if arrival.type == 0 and graph.arrays.start[1] > 0 and not held.any() and not np.any(observation["gain"]):
            arrival = arrival._replace(type=SKIP)
        starting = was_reset or arrival.time < self._time or _lost_weight(held, self._state.held)
        return starting, _Progress(held, SKIP if starting else self._last_edge, _NO_HISTORY, 0, False), arrival

    def _from_history(self, observation: Any, was_reset: bool) -> tuple[bool, _Progress, Arrival]:
        if was_reset:
            self._step = 0
            self._decided = False
        history = self._env.history(self._step)
        shown = observation.get("action_mask") if isinstance(observation, dict) else None
        if shown is not None and not np.array_equal(shown, self._env.action_masks()):
            raise InputError("This agent follows its own environment. Give it that environment's latest observation.")
        progress = _Progress(_NO_HISTORY.times, SKIP, history, self._step, self._decided)
        self._step += len(history.edges)
        self._decided = self._decided and not len(history.edges)
        if len(history.types) == len(history.edges) or history.types[-1] == self._problem.graph.n_types:
            return was_reset, progress, Arrival(SKIP, 1.0)
        return was_reset, progress, Arrival(int(history.types[-1]), float(history.times[-1]))

    def _run(self, observation: Any, *, deciding: bool) -> Arrival:
        env = self._env
        was_reset = env.resets != self._resets_seen
        if was_reset and env.problem is not self._problem:
            self._prepare()
        starting, progress, arrival = (self._from_history if self._reads_history else self._from_observation)(
            observation, was_reset
        )
        if starting:
            replayed = env.evaluation_episode if was_reset else None
            self._episode = self._episode + 1 if replayed is None else replayed
            self._resets_seen = env.resets
            start_stream(self._rng, self.policy.stream(self._seed), self._episode)
        act = bind(_act, self._program, self.policy.greedy)
        fixed = self._problem.graph.arrays, self._state, self._trips, self._program.plan, self._memory, self._rng
        self._last_edge = act(*fixed, starting, progress, arrival.type if deciding else SKIP, arrival.time)
        self._time = arrival.time
        self._decided = self._decided or deciding
        return arrival
