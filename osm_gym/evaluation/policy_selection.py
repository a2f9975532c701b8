"""Who plays on which graph: the policies that were asked for, and the defaults that suit each problem."""

import dataclasses
import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from osm_gym.evaluation.cases import Case
from osm_gym.players.making import Player, Policies, make_players
from osm_gym.registry import registered, split_suffixes, suited_to
from osm_gym.support.errors import check_flag

DEFAULT_POLICIES = ("learned", "least-demand", "regularized-greedy", "stochastic-swor", "ranking", "greedy")
Selection = tuple[list[Case], list[Player]]


def file_digest(source: str | None) -> str | None:
    """Of the file that a policy's source names, if it names one."""
    stem = split_suffixes(source or "")[0]
    if not stem or stem in registered():
        return None
    try:
        return hashlib.sha256(Path(stem).read_bytes()).hexdigest()[:32]
    except OSError:
        return None


def as_list(given: object) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]


def mark_optional(players: list[Player]) -> None:
    """Where these cannot run they are left out, with the reason, and the rest go on."""
    for player in players:
        player.record = dataclasses.replace(player.record, from_all=True)


def with_defaults(cases: list[Case], chosen: list[Any], defaults: Sequence[Sequence[str]], greedy: bool) -> Selection:
    """The chosen policies play every case, and `defaults` has the names to add for each."""
    asked = {source for source in chosen if isinstance(source, str)}
    added = list(dict.fromkeys(name for names in defaults for name in names if name not in asked))
    players = make_players([*chosen, *added], check_flag("greedy", greedy))
    extras = players[len(players) - len(added) :]
    mark_optional(extras)
    for player in players:
        digest = file_digest(player.record.source)
        player.record = dataclasses.replace(player.record, file_digest=digest, by_default=player in extras)
    groups = {name: player.record.group for name, player in zip(added, extras, strict=True)}
    unsuited = [{group for name, group in groups.items() if name not in names} for names in defaults]
    return [dataclasses.replace(case, unsuited=own) for case, own in zip(cases, unsuited, strict=True)], players


def select_policies(cases: list[Case], policies: Policies | None, *, greedy: bool, pooled: bool) -> Selection:
    if policies is not None:
        return with_defaults(cases, as_list(policies), [()] * len(cases), greedy)
    defaults = [[*DEFAULT_POLICIES, *suited_to(case.problem)] for case in cases]
    if pooled:  # A pooled row needs its policy on every graph.
        defaults = [list(dict.fromkeys(name for names in defaults for name in names))] * len(cases)
    return with_defaults(cases, [], defaults, greedy)
