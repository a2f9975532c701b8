"""The view in which an action is a place on a shortlist, and whose shape does not depend on the graph."""

from typing import Any

import numpy as np
from gymnasium import spaces

from osm_gym.engine.problem import Problem
from osm_gym.engine.state import Arrival, State
from osm_gym.envs.view import NO_EDGE, NOBODY, Hooks, View
from osm_gym.graphs.type_graph import GraphArrays
from osm_gym.signals import features
from osm_gym.signals.features import FeatureMemory, FeaturePlan, describe
from osm_gym.support.arrays import Masks, Singles
from osm_gym.support.compiled import inline
from osm_gym.support.errors import check_flag, check_whole


@inline
def _write(
    graph: GraphArrays,
    state: State,
    plan: FeaturePlan,
    memory: FeatureMemory,
    arrival: Arrival,
    floats: Singles,
    mask: Masks,
) -> None:
    if arrival.type != NOBODY:
        for place in range(describe(graph, state, plan, memory, arrival, floats)):
            mask[place] = 1


@inline
def _edge_for(graph: GraphArrays, memory: FeatureMemory, type_index: int, action: int) -> int:
    return memory.shortlist.edge[action] if action < memory.shortlist.size[0] else NO_EDGE


class CandidatesView(View):
    hooks = Hooks(features.start_features, features.update_features, _write, _edge_for, features.note_arrival)
    reveals = "features"

    def __init__(self, candidates: int = features.CANDIDATES, pass_over: bool = False) -> None:
        self.candidates = check_whole("candidates", candidates, 1, features.MOST_CANDIDATES)
        self.pass_over = check_flag("pass_over", pass_over)
        self.width = self.candidates * features.N_FEATURES
        self.action_space = spaces.Discrete(self.candidates + 1)
        self.observation_space = spaces.Box(-features.BOUND, features.BOUND, (self.width,))
        # A model saves its spaces, so this tells `compare` which arrivals the model was trained to see.
        vars(self.observation_space)["pass_over"] = self.pass_over

    def plan(self, problem: Problem) -> FeaturePlan:
        return features.feature_plan(problem)

    def memory(self, plan: FeaturePlan) -> FeatureMemory:
        return features.feature_memory(plan, self.candidates)

    def observation(self, floats: Singles, masks: Masks, types: np.ndarray) -> Any:
        return floats

    def gains(self, floats: Singles) -> Singles:
        return floats[:, features.FEATURES.index("gain") :: features.N_FEATURES]

    def action_for(self, problem: Problem, memory: FeatureMemory, offline: int) -> int | None:
        listed = problem.graph.arrays.offline[memory.shortlist.edge[: memory.shortlist.size[0]]].tolist()
        return listed.index(offline) if offline in listed else None
