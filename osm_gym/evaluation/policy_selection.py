"""Who plays on which graph: the policies that were asked for, and the defaults that suit each problem."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from osm_gym.arrivals.protocol import ORDERED
from osm_gym.engine.problem import Problem
from osm_gym.evaluation.cases import Case
from osm_gym.evaluation.effort import DEFAULT_EPISODES
from osm_gym.players.making import Player, Policies, as_list, change_record, make_players
from osm_gym.players.models import file_digest
from osm_gym.registry import parse_source, policy_class
from osm_gym.support.errors import check_flag

DEFAULT_POLICIES = ("learned", "least-demand", "regularized-greedy", "stochastic-swor", "ranking", "greedy")
FLEET_POLICIES = ("sampled-prices", "linear-value", "back-pressure", "stochastic-swor", "ranking", "greedy")
_MAX_EDGES_TO_REFIT = 100_000  # A refit makes many passes over all the edges, dozens of times an episode.
# Of edges × vertices × episodes, since an exact solve may pass over the edges once for each vertex.
_MAX_RE_SOLVING = 1e10
_MAX_STATE_BITS = 10  # Backward induction then takes no longer than the episodes do.

Selection = tuple[list[Case], list[Player]]


def source_digest(source: str | None) -> str | None:
    """Of the file that a policy's source names, if it names one."""
    parsed = parse_source(source or "")
    digest = file_digest(parsed.stem) if parsed.kind in ("file", "model") else None
    return digest and digest[:32]


def suited_to(problem: Problem) -> list[str]:
    """The few policies worth adding to the default six on this problem. The paper's problem gets none."""
    graph = problem.graph
    arrivals = problem.arrivals
    unsure = arrivals.misjudged or arrivals.log is not None
    capacitated = graph.capacities.max() > 1
    if not (graph.weighted or capacitated or graph.periods > 1 or ORDERED in arrivals.traits or unsure):
        return []
    may_refit = graph.n_edges <= _MAX_EDGES_TO_REFIT
    exact = policy_class("optimal-online")()
    re_solving = graph.n_edges * sum(graph.shape) * (DEFAULT_EPISODES if arrivals.log is None else len(arrivals.log))
    suits = {
        "optimal-online": np.log2(graph.capacities + 1).sum() <= _MAX_STATE_BITS and not exact.extension(problem),
        "mean-field": may_refit,
        "re-solve": may_refit and re_solving <= _MAX_RE_SOLVING and (capacitated or unsure),
        "display-ads": capacitated and not problem.may_wait,
        "dual-descent": capacitated and problem.may_wait,
    }
    return [name for name, suited in suits.items() if suited and not policy_class(name)().checked_objection(problem)]


def _default_policies(problem: Problem) -> Sequence[str]:
    if problem.graph.is_fleet:
        return FLEET_POLICIES
    return [*DEFAULT_POLICIES, *suited_to(problem)]


def with_defaults(
    cases: list[Case], chosen: Policies | None, defaults: Sequence[Sequence[str]], greedy: bool
) -> Selection:
    """The chosen policies play every case. `defaults` has the names to add for each, where they can run."""
    sources = [] if chosen is None else as_list(chosen)
    asked = {source for source in sources if isinstance(source, str)}
    added = list(dict.fromkeys(name for names in defaults for name in names if name not in asked))
    players = make_players([*sources, *added], check_flag("greedy", greedy))
    extras = dict(zip(added, players[len(players) - len(added) :], strict=True))
    for player in players:
        change_record(player, file_digest=source_digest(player.record.source))
    for player in extras.values():
        change_record(player, from_all=True, by_default=True)
    unsuited = [{player.record.group for name, player in extras.items() if name not in names} for names in defaults]
    return [dataclasses.replace(case, unsuited=own) for case, own in zip(cases, unsuited, strict=True)], players


def select_policies(cases: list[Case], policies: Policies | None, *, greedy: bool, pooled: bool) -> Selection:
    defaults = [_default_policies(case.problem) if policies is None else [] for case in cases]
    if pooled or cases[0].varied:  # A pooled row, or a curve, needs its policy on every graph.
        defaults = [list(dict.fromkeys(name for names in defaults for name in names))] * len(cases)
    return with_defaults(cases, policies, defaults, greedy)
