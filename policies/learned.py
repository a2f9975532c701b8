"""A learned policy: one small network scores each shortlisted neighbour, and the best score wins.

The shipped network was trained on generated graphs only, by the command in docs/training.md.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from osm_gym.authoring import (
    N_FEATURES,
    SKIP,
    TIE,
    Arrival,
    FeatureMemory,
    FeaturePlan,
    Floats,
    GraphArrays,
    Guarantee,
    Network,
    PathLike,
    Policy,
    Problem,
    Program,
    Scorer,
    Singles,
    State,
    Stream,
    describe,
    feature_memory,
    feature_plan,
    inline,
    load_scorer,
    note_arrival,
    score,
    start_features,
    update_features,
)


class _Plan(NamedTuple):
    features: FeaturePlan
    network: Network


class _Memory(NamedTuple):
    features: FeatureMemory
    table: Singles
    scores: Floats
    inputs: Floats
    outputs: Floats


@inline
def _start(plan: _Plan, memory: _Memory, rng: Stream) -> None:
    start_features(plan.features, memory.features)


@inline
def _update(graph: GraphArrays, state: State, plan: _Plan, memory: _Memory, offline: int, old_bar: float) -> None:
    update_features(graph, state, plan.features, memory.features, offline, old_bar)


@inline
def _decide(graph: GraphArrays, state: State, plan: _Plan, memory: _Memory, arrival: Arrival, rng: Stream) -> int:
    note_arrival(graph, state, plan.features, memory.features, arrival)
    count = describe(graph, state, plan.features, memory.features, arrival, memory.table)
    shortlist = memory.features.shortlist
    if count == 0:
        return SKIP
    if count == 1 and not plan.features.may_wait:
        return shortlist.edge[0]
    best = 0.0 if plan.features.may_wait else -np.inf  # Skipping scores 0.
    for slot in range(count):
        memory.scores[slot] = score(plan.network, memory.table[slot * N_FEATURES :], memory.inputs, memory.outputs)
        best = max(best, memory.scores[slot])
    for slot in range(count):
        if memory.scores[slot] >= best - TIE:
            return shortlist.edge[slot]
    return SKIP


class Learned(Policy):
    """The shipped network, or the one in `source`: a file from `osm-gym train` or `export_scorer`."""

    name = "learned"
    guarantee = Guarantee(None, "no worst-case guarantee", "this project")
    uses_reference = True
    uses_weights = True

    def __init__(self, source: PathLike | Scorer | None = None, *, greedy: bool = False) -> None:
        super().__init__(greedy=greedy)
        if isinstance(source, Scorer):
            self.name, self._scorer = "scorer", source
        elif source is None:
            self._scorer = load_scorer(Path(__file__).with_suffix(".json"))
        else:
            self.name, self._scorer = str(source), load_scorer(source)

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Program:
        plan, candidates = _Plan(feature_plan(problem), self._scorer.network()), self._scorer.candidates
        table, widest = np.zeros(candidates * N_FEATURES, np.float32), plan.network.widths.max()
        memory = _Memory(feature_memory(plan.features, candidates), table, np.zeros(candidates), *np.zeros((2, widest)))
        return Program(_decide, plan, memory, _start, _update)
