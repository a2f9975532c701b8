"""A compiled policy, one observation at a time."""

from typing import Any, ClassVar, Protocol

import numpy as np

from osm_gym.engine.problem import Problem
from osm_gym.engine.program import DECIDE, FALL_BACK, START, UPDATE, Program, belongs, bind
from osm_gym.engine.state import SKIP, Arrival, State, clear, hold, new_state
from osm_gym.graphs.type_graph import GraphArrays
from osm_gym.support.arrays import Singles, signed
from osm_gym.support.compiled import inline
from osm_gym.support.errors import InputError, check_whole
from osm_gym.support.spans import span
from osm_gym.support.streams import Stream, new_stream, start_stream


class Playable(Protocol):
    """What an agent needs of a `Policy`."""

    name: str
    greedy: bool
    uses_type_graph: ClassVar[bool]

    def program(self, problem: Problem, seed: int) -> Program: ...
    def stream(self, seed: int) -> int: ...
    def explain(self, problem: Problem, state: State, memory: Any, arrival: Arrival) -> list[dict[str, Any]]: ...


@inline
def _exact_weight(graph: GraphArrays, offline: int, observed: float, last_edge: int) -> float:
    """The weight that an observation rounded to 32 bits, or 0. The agent's own last choice is the first guess."""
    if last_edge != SKIP and graph.offline[last_edge] == offline and np.float32(graph.weight[last_edge]) == observed:
        return graph.weight[last_edge]
    weight = 0.0
    for slot in span(graph.column_start, offline):
        if np.float32(graph.column_weight[slot]) == observed:
            weight = max(weight, graph.column_weight[slot])
    return weight


def _act(
    graph: GraphArrays,
    state: State,
    plan: Any,
    memory: Any,
    rng: Stream,
    starting: bool,
    held: Singles,
    last_edge: int,
    type_index: int,
    time: float,
) -> int:
    """Catch up with the matches that `held` shows, and decide, unless `type_index` is SKIP."""
    if starting:
        clear(state)
        START(plan, memory, rng)
    chosen = -1 if last_edge == SKIP else signed(graph.offline[last_edge])
    for offline in range(len(held)):
        if offline == chosen or held[offline] != np.float32(state.held[offline]):
            weight = _exact_weight(graph, offline, held[offline], last_edge)
            if weight > state.bar[offline]:
                UPDATE(graph, state, plan, memory, offline, hold(state, offline, weight))
    if type_index == SKIP:
        return SKIP
    edge = DECIDE(graph, state, plan, memory, Arrival(type_index, time), rng)
    if edge == SKIP:
        edge = FALL_BACK(graph, state, type_index, rng)
    return edge if belongs(graph, type_index, edge) else SKIP


class Agent:
    """Call it once for each observation. It notices resets, and you may overrule its actions.

    Its k-th episode has the same random choices as episode k of `compare` with the same seed.
    """

    def __init__(self, policy: Playable, env: Any, seed: int) -> None:
        self.policy, self._env = policy, getattr(env, "unwrapped", env)
        self._reveals = getattr(self._env, "reveals", None)
        if self._reveals not in ("types", "edges"):
            raise InputError(
                "An agent needs one OnlineStochasticMatching or OnlineBipartiteMatching environment, where an "
                "action is an offline vertex. Make one with gym.make, or use osm_gym.compare."
            )
        if self._reveals == "edges" and policy.uses_type_graph:
            raise InputError(
                f"{policy.name} needs the type graph, which OnlineBipartiteMatching hides. "
                "Use OnlineStochasticMatching, or a policy for the adversarial model, such as ranking."
            )
        self._problem = self._env.problem
        self._program = policy.program(self._problem, check_whole("seed", seed, 0))
        self._memory, self._key, self._rng = self._program.fresh_memory(), policy.stream(seed), new_stream()
        self._state = new_state(self._problem)
        self._episode, self._resets_seen, self._time, self._last_edge = -1, -1, 0.0, SKIP

    def __call__(self, observation: Any) -> int:
        self._run(observation, deciding=True)
        graph = self._problem.graph
        return graph.n_offline if self._last_edge == SKIP else int(graph.arrays.offline[self._last_edge])

    def explain(self, observation: Any) -> list[dict[str, Any]]:
        """The terms behind the decision, for each free neighbour, best first."""
        arrival = self._run(observation, deciding=False)
        return self.policy.explain(self._problem, self._state, self._memory, arrival) if arrival.type != SKIP else []

    def _read(self, observation: Any) -> tuple[Arrival, Singles]:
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
        check_whole("The arrival type", arrival.type, 0, graph.n_types - 1)
        # The step of an episode with no arrivals shows type 0, with none of its edges.
        nobody = graph.arrays.start[1] > 0 and not held.any() and not np.any(observation["gain"])
        return arrival._replace(type=SKIP) if nobody and arrival.type == 0 else arrival, held

    def _run(self, observation: Any, *, deciding: bool) -> Arrival:
        (arrival, held), env, state = self._read(observation), self._env, self._state
        was_reset = env.resets != self._resets_seen
        starting = was_reset or arrival.time < self._time or bool((held < state.held.astype(np.float32)).any())
        if starting:
            replayed = env.evaluation_episode if was_reset else None
            self._episode = self._episode + 1 if replayed is None else replayed
            self._resets_seen, self._last_edge = env.resets, SKIP
            start_stream(self._rng, self._key, self._episode)
        act = bind(_act, self._program, self.policy.greedy)
        fixed = self._problem.graph.arrays, state, self._program.plan, self._memory, self._rng
        self._last_edge = act(*fixed, starting, held, self._last_edge, arrival.type if deciding else SKIP, arrival.time)
        self._time = arrival.time
        return arrival
