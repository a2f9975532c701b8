"""Gymnasium wrappers for this package's environments."""

from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium import spaces

from osm_gym.arrivals.protocol import PERMUTATION
from osm_gym.engine.traits import MARKET_TRAITS, refusal
from osm_gym.envs.single import StochasticMatchingEnv
from osm_gym.envs.view import STOCHASTIC
from osm_gym.support.arrays import Singles
from osm_gym.support.errors import InputError

__all__ = ["GraphObservation"]


def _table(names: tuple[str, ...], rows: int, columns: dict[str, Any]) -> Singles:
    table = np.zeros((rows, len(names)), np.float32)
    for name, values in columns.items():
        table[:, names.index(name)] = values
    return table


class GraphObservation(gymnasium.ObservationWrapper, gymnasium.utils.RecordConstructorArgs):
    """Shows OnlineStochasticMatching-v0 as a `gymnasium.spaces.Graph`, for graph networks.

    Nodes: the offline vertices and then the types, so node j is action j. The last action still skips.
    Their columns are `NODE_FEATURES`.

    Edges: each edge of the type graph from its type to its offline vertex, and then all of them again the other way.
    Their columns are `EDGE_FEATURES`, and `edge_links.T` is PyTorch Geometric's `edge_index`.

    It shows the graph, the rates that a policy may know, the LP and the past. docs/libraries.md lists the columns.
    """

    NODE_FEATURES: ClassVar[tuple[str, ...]] = (
        *("offline", "legal", "gain", "held", "room", "capacity"),
        *("arriving", "rate", "rate_ahead", "arrived"),
        *("lp_mass", "time"),
    )
    EDGE_FEATURES: ClassVar[tuple[str, ...]] = ("weight", "gain", "free", "arriving", "lp", "lp_share")

    def __init__(self, env: gymnasium.Env) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        core = env.unwrapped
        if not isinstance(core, StochasticMatchingEnv) or env.observation_space != core.observation_space:
            raise InputError(f"GraphObservation needs one {STOCHASTIC} environment, with its own observations.")
        if reason := refusal(core.problem.traits, MARKET_TRAITS, "observation"):
            raise InputError(f"GraphObservation cannot show {core.graph.name}: {reason}")
        self._core = core
        self.observation_space = spaces.Graph(
            spaces.Box(0, np.inf, (len(self.NODE_FEATURES),)), spaces.Box(0, np.inf, (len(self.EDGE_FEATURES),))
        )
        self._graph = graph = core.problem.graph
        forwards = np.column_stack([graph.n_offline + graph.edge_types, graph.arrays.offline]).astype(np.int64)
        self._links = np.vstack([forwards, forwards[:, ::-1]])

    def action_masks(self) -> np.ndarray:
        return self._core.action_masks()

    def observation(self, observation: dict[str, Any]) -> spaces.GraphInstance:
        history = self._core.history(0)
        # Nobody is waiting once every arrival is settled.
        waiting = int(history.types[-1]) if len(history.types) > len(history.edges) else -1
        nodes = np.vstack([self._offline_nodes(observation), self._type_nodes(observation, history.types, waiting)])
        nodes[:, self.NODE_FEATURES.index("time")] = observation["time"]
        edges = self._edges(waiting)
        return spaces.GraphInstance(nodes, np.vstack([edges, edges]), self._links.copy())

    def _offline_nodes(self, observation: dict[str, Any]) -> Singles:
        columns = {name: observation[name] for name in ("gain", "held", "lp_mass")}
        columns |= {"offline": 1, "legal": observation["action_mask"][:-1], "capacity": self._graph.capacities}
        columns["room"] = observation.get("room", observation["held"] == 0)
        return _table(self.NODE_FEATURES, self._graph.n_offline, columns)

    def _type_nodes(self, observation: dict[str, Any], seen: np.ndarray, waiting: int) -> Singles:
        rates, count = self._graph.rates, self._graph.n_types
        arrived = np.bincount(seen, minlength=count)[:count]
        if PERMUTATION in self._core.problem.known.traits:
            ahead = arrived == 0
        else:
            ahead = observation.get("rate_ahead", rates * (1 - observation["time"]))[:count]
        columns = {"arriving": np.arange(count) == waiting, "rate": rates, "rate_ahead": ahead, "arrived": arrived}
        return _table(self.NODE_FEATURES, count, columns | {"lp_mass": observation["type_mass"][:count]})

    def _edges(self, waiting: int) -> Singles:
        graph, problem = self._graph, self._core.problem
        weights, bars = graph.arrays.weight, self._core.batch.slots[0].state.bar[graph.arrays.offline]
        columns = {"weight": weights, "gain": np.maximum(weights - bars, 0), "free": weights > bars}
        columns |= {"arriving": graph.edge_types == waiting, "lp": problem.x, "lp_share": problem.shares}
        return _table(self.EDGE_FEATURES, graph.n_edges, columns)
