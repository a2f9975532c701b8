"""A learned policy: one small network scores each shortlisted neighbour, and the best score wins.

The shipped networks were trained on generated problems only, as docs/learned.md describes.
"""

import functools
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from osm_gym.authoring import (
    SKIP,
    TIE,
    Arrival,
    FeatureSet,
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
    inline,
    load_scorer,
    score,
    stream_key,
)


class _Plan(NamedTuple):
    features: Any
    network: Network
    may_wait: bool


class _Memory(NamedTuple):
    features: Any
    table: Singles
    scores: Floats
    inputs: Floats
    outputs: Floats


@inline
def _best_scored(plan: _Plan, memory: _Memory, count: int) -> int:
    shortlist, width = memory.features.shortlist, plan.network.widths[0]
    if count == 1 and not plan.may_wait:
        return shortlist.edge[0]
    best = 0.0 if plan.may_wait else -np.inf  # Skipping scores 0.
    for slot in range(count):
        memory.scores[slot] = score(plan.network, memory.table[slot * width :], memory.inputs, memory.outputs)
        best = max(best, memory.scores[slot])
    for slot in range(count):
        if memory.scores[slot] >= best - TIE:
            return shortlist.edge[slot]
    return SKIP


@functools.cache
def _functions(features: FeatureSet) -> dict[str, Any]:
    start_features, update_features, arrive, describe = (
        features.start,
        features.update,
        features.arrive,
        features.describe,
    )

    @inline
    def start(plan: _Plan, memory: _Memory, rng: Stream) -> None:
        start_features(plan.features, memory.features)

    @inline
    def update(graph: GraphArrays, state: State, plan: _Plan, memory: _Memory, offline: int, old_bar: float) -> None:
        update_features(graph, state, plan.features, memory.features, offline, old_bar)

    @inline
    def decide(graph: GraphArrays, state: State, plan: _Plan, memory: _Memory, arrival: Arrival, rng: Stream) -> int:
        arrive(graph, state, plan.features, memory.features, arrival)
        return _best_scored(plan, memory, describe(graph, state, plan.features, memory.features, arrival, memory.table))

    return {"decide": decide, "start": start, "update": update}


class Learned(Policy):
    """The newest shipped network, or the one in `source`: a file from `osm-gym train` or `export_scorer`."""

    name = "learned"
    guarantee = Guarantee(None, "no worst-case guarantee", "this project")
    uses_reference = True
    uses_weights = True
    _shipped = "learned-v2"

    def __init__(self, source: PathLike | Scorer | None = None, *, greedy: bool = False) -> None:
        super().__init__(greedy=greedy)
        self.version_name = self._shipped if source is None else None
        if isinstance(source, Scorer):
            self.name, self._scorer = "scorer", source
        elif source is None:
            self._scorer = load_scorer(Path(__file__).with_name(f"{self._shipped}.json"))
        else:
            self.name, self._scorer = str(source), load_scorer(source)

    def stream(self, seed: int) -> int:
        """A stored result names a version where its run said `learned`, and must meet the same ties."""
        return super().stream(seed) if self.version_name is None else stream_key("policy", seed, "learned")

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Program:
        features, candidates = self._scorer.features, self._scorer.candidates
        plan = _Plan(features.lean_plan(problem), self._scorer.network(), problem.may_wait)
        table, scratch = (
            np.zeros(candidates * len(features.names), np.float32),
            np.zeros((2, plan.network.widths.max())),
        )
        memory = _Memory(features.memory(plan.features, candidates), table, np.zeros(candidates), *scratch)
        return Program(plan=plan, memory=memory, **_functions(features))


class LearnedV1(Learned):
    """The network for the paper's problem, on the features of Candidates-v0."""

    name = _shipped = "learned-v1"


class LearnedV2(Learned):
    """The network for problems of every kind, on the features of Candidates-v1."""

    name = _shipped = "learned-v2"
