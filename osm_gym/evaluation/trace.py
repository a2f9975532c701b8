"""A policy's decisions one by one: the trace of an episode, and which decisions caused its loss."""

import contextlib
import dataclasses
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from osm_gym.arrivals.episodes import Episodes, episode_key
from osm_gym.engine.live import ADVANCE, ARRIVE, BEGIN, MATCH, Event, LivePolicy
from osm_gym.engine.policy import Policy
from osm_gym.engine.problem import Problem
from osm_gym.engine.rollout import Rollout
from osm_gym.engine.state import SKIP, Arrival, return_position
from osm_gym.evaluation.effort import dissected_episodes
from osm_gym.evaluation.players.making import CompiledPlayer, Player
from osm_gym.evaluation.results.record import CellKey, Decision, LossRecord, Record
from osm_gym.models.matching.guard import Guarded
from osm_gym.support.arrays import Floats, Ints
from osm_gym.support.errors import InputError

_COSTLIEST = 3
_EXPLAINED_NEIGHBOURS = 3


@dataclass(frozen=True)
class Play:
    """All that is needed to play a cell again, and the decisions of its first `kept` episodes."""

    problem: Problem
    player: Player
    seed: int
    kept: int = 0
    edges: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    gains: Floats = field(default_factory=lambda: np.zeros(0))

    def episodes(self, first: int, count: int) -> Episodes:
        return self.problem.arrivals.draw(episode_key(self.seed), first, count)

    def vertices(self, edges: Ints) -> list[str | None]:
        """Return the label of each edge's offline vertex, or None for a skip."""
        graph = self.problem.graph
        return [None if edge == SKIP else graph.offline_labels[graph.arrays.offline[edge]] for edge in edges.tolist()]

    def type_labels(self, episode: Episodes, number: int) -> list[str]:
        """Return the label of each arrival's type. Types that the graph lacks take their labels from the log."""
        labels = self.problem.graph.type_labels
        log = self.problem.arrivals.log
        types = episode.types.tolist()
        return [
            log.labels[log.types[log.start[number] + at]] if log and type_ == len(labels) else labels[type_]
            for at, type_ in enumerate(types)
        ]


def _decisions(play: Play, episode: Episodes, number: int) -> tuple[Ints, Floats] | None:
    """Return the edge and the gain of each arrival, or None if a Python policy does not repeat itself."""
    if number < play.kept:
        steps = slice(*play.episodes(0, number + 1).start[-2:])
        return play.edges[steps], play.gains[steps]
    rollout = play.player.rollout(play.problem, play.seed)
    outcome = rollout.play(episode, number, True)
    repeats = isinstance(rollout, Rollout) or np.array_equal(outcome.edges, rollout.play(episode, number, True).edges)
    return (outcome.edges, outcome.gains) if repeats else None


def trace(play: Play, number: int, reward: float, optimum: float) -> list[dict[str, Any]]:
    """Return a row for each arrival of an episode, checked against the result's `reward` and `optimum` for it."""
    problem = play.problem
    episode = play.episodes(number, 1)
    decided = _decisions(play, episode, number)
    totals = decided and [decided[1].sum(), problem.hindsight.optima(episode)[0]]
    if decided is None or not np.allclose(totals or 0, [reward, optimum], rtol=1e-6, atol=0):
        raise InputError(
            f"{play.player.record.name} does not play episode {number} as it did in this result, where it earned "
            f"{reward:.6g}. It has changed, or has randomness of its own. Call rerun(), and trace an early episode."
        )
    edges, gains = decided
    unknown = [None] * len(edges)
    has_regrets = problem.model.has_regrets and problem.hindsight.exact
    judged = problem.model.regrets(problem, episode, edges) if has_regrets else None
    columns = {
        "time": episode.times.tolist(),
        "type": play.type_labels(episode, number),
        "choice": play.vertices(edges),
        "gain": gains.tolist(),
        "regret": judged[0].tolist() if judged else unknown,
        "hindsight": play.vertices(problem.hindsight.assignment_of(episode)) if problem.hindsight.exact else unknown,
        "best": play.vertices(judged[1]) if judged else unknown,
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _reason(row: Mapping[str, Any]) -> str:
    terms = [f"{name.replace('_', ' ')} {value:.3g}" for name, value in row.items() if isinstance(value, float)]
    return f"{row.get('offline', '')}: {', '.join(terms)}"


def _reasons(play: Play, episode: Episodes, number: int, edges: Ints, steps: Collection[int]) -> dict[int, str]:
    """Return what the policy's `explain` says of the best neighbours at each of these steps, if it explains itself."""
    if not steps or not isinstance(play.player, CompiledPlayer):
        return {}
    policy = play.player.policy
    if type(policy.policy if isinstance(policy, Guarded) else policy).explain is Policy.explain:
        return {}
    live = LivePolicy(policy, play.problem, play.seed, scheduled=True)
    reasons = {}
    events: list[Event] = [(BEGIN, number, 0)]
    for step in range(max(steps) + 1):
        arrival = Arrival(int(episode.types[step]), float(episode.times[step]))
        events.append((ADVANCE, step, 0))
        if step in steps:
            live.tell(events)
            events = []
            with contextlib.suppress(InputError):
                reasons[step] = "; ".join(map(_reason, live.explain(arrival)[:_EXPLAINED_NEIGHBOURS]))
        if arrival.type < play.problem.graph.n_types:
            events += [(ARRIVE, *arrival), (MATCH, edges[step], return_position(episode.returns, step))]
    return reasons


def _loss(play: Play) -> LossRecord | None:
    """Split the regret of the first episodes between skips and matches, and find the costliest decisions of one."""
    count = dissected_episodes(play.problem, play.kept)
    if not count:
        return None
    episodes = play.episodes(0, count)
    edges = play.edges[: len(episodes.types)]
    lost, better = play.problem.model.regrets(play.problem, episodes, edges)
    number = int(np.diff(episodes.start).argmax())  # The busiest episode is the same for every policy.
    episode = episodes.episode(number)
    own = slice(*episodes.start[number : number + 2])
    steps = [step for step in np.argsort(-lost[own], kind="stable")[:_COSTLIEST].tolist() if lost[own][step]]
    types = play.type_labels(episode, number)
    choices = play.vertices(edges[own])
    best = play.vertices(better[own])
    reasons = _reasons(play, episode, number, edges[own], steps)
    costliest = [
        Decision(at, float(episode.times[at]), types[at], choices[at], best[at], lost[own][at], reasons.get(at, ""))
        for at in steps
    ]
    skips, matches = lost[edges == SKIP].sum() / count, lost[edges != SKIP].sum() / count
    return LossRecord(count, skips, matches, number, costliest, from_state=True)


def with_losses(record: Record, plays: Mapping[CellKey, Play]) -> Record:
    """Return the record with the loss of each cell worked out.

    That compiles kernels of its own, so it is done only when a file that shows the losses is written.
    """
    if not plays:
        return record
    cells = [dataclasses.replace(cell, loss=_loss(plays[cell.key])) for cell in record.cells]
    return dataclasses.replace(record, cells=cells)
