"""The Gymnasium environments. docs/environments.md has the details."""

from typing import Any

import gymnasium
from gymnasium.error import ResetNeeded

from osm_gym.engine.problem import Problem
from osm_gym.envs.batch import make_batch
from osm_gym.envs.rendering import METADATA
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.support.arrays import Flags


class _MatchingEnv(gymnasium.Env):
    metadata = METADATA
    reveals: str

    def __init__(self, graph: Any = None, **options: Any) -> None:
        self._batch = make_batch(self.reveals, 1, {"graph": graph, **options})
        view = self._batch.view
        self.observation_space, self.action_space = view.observation_space, view.action_space
        self.render_mode = self._batch.render_mode
        self._running = False
        # An agent reads these, to notice a reset and to line its random choices up with `compare`.
        self.resets = 0
        self.evaluation_episode: int | None = None

    @property
    def problem(self) -> Problem:
        if problem := self._batch.source.only or self._batch.problems[0]:
            return problem
        raise ResetNeeded("The graph is drawn at each reset. Call reset() first.")

    @property
    def graph(self) -> TypeGraph:
        return self.problem.graph

    @property
    def arrival_type(self) -> int:
        return int(self._batch.status["type"][0])

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        if seed is not None or not self.resets:
            self._batch.seed(0, int(self.np_random.integers(2**63)) if seed is None else seed)
        self._batch.begin([0], options)
        self.resets, self.evaluation_episode = self.resets + 1, (options or {}).get("episode")
        observation, _, _, _, info = self._advance()
        return observation, info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        batch = self._batch
        if not self._running:
            raise ResetNeeded("The episode has ended, or has not begun. Call reset() before step().")
        batch.actions[0] = batch.checked(action)
        if batch.strict:
            batch.check_masks([0])
        return self._advance()

    def _advance(self) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        batch = self._batch
        floats, ended = batch.advance()
        now, mask = batch.status[0], batch.masks[0]
        info = {"action_mask": mask.copy(), "illegal_actions": int(now["illegal"])}
        self._running = not ended
        if ended:
            info["total_reward"], info["optimum"] = float(now["total"]), float(now["optimum"])
        return batch.view.observation(floats[0], mask, now["type"]), float(now["reward"]), ended == 1, False, info

    def action_masks(self) -> Flags:
        """The legal actions, as sb3-contrib asks for them. The last, which skips, is always legal."""
        return self._batch.masks[0].astype(bool)

    def render(self) -> Any:
        return self._batch.render(0)


class StochasticMatchingEnv(_MatchingEnv):
    """Vertices arrive over a known type graph, and each is matched at once or lost.

    Actions: an offline vertex j, or the last action to skip. An illegal one skips and is counted.
    Observation: a dict of `time`, `arrival_type`, `gain`, `held`, `lp_share` (ρ_ij(t)), `lp_mass` (x_j(t)),
        `type_mass` (ρ_i(t)) and `action_mask`.
    Reward: the gain, (w_ij − the weight that j holds)^+. Without free disposal, a matched vertex is gone.
    End: `terminated` after the last arrival, with `total_reward` and `optimum` in `info`.
    Arguments: `graph`, `arrivals`, `reference`, `ties`, `free_disposal`, `reward`, `strict`, `render_mode`.
    """

    reveals = "types"


class CandidatesEnv(_MatchingEnv):
    """The same problem, in a shape that does not depend on the graph.

    Actions: a place on a shortlist of `candidates` free neighbours, or the last action to skip.
    Observation: `osm_gym.FEATURES` for each place, end to end. Empty places are all zeros.
    Arguments: as for `StochasticMatchingEnv`, and `candidates` and `pass_over`. `graph` may also be a list, or a
        function from a NumPy generator to a graph; one is drawn at each reset.
    """

    reveals = "features"


class BipartiteMatchingEnv(_MatchingEnv):
    """The adversarial model: each row of the graph arrives once, and nothing is known of it before.

    Actions, reward and end: as for `StochasticMatchingEnv`.
    Observation: a dict of `weight` (this arrival's edges), `gain`, `held` and `action_mask`.
    Arguments: `graph`, `arrivals` ("permutation" or an order), `free_disposal`, `reward`, `strict`, `render_mode`.
    """

    reveals = "edges"

    def __init__(self, graph: Any = None, arrivals: Any = "permutation", **options: Any) -> None:
        super().__init__(graph, arrivals=arrivals, **options)
