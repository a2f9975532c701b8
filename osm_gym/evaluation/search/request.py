"""The checked arguments of a search, and the proven bounds for its kind of problem."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from osm_gym.arrivals.logs.reading import LOGS
from osm_gym.engine.problem import Problem
from osm_gym.engine.rules import DEFAULT_RULES, RULE_NAMES, Rules
from osm_gym.evaluation.players.making import Player, make_players
from osm_gym.evaluation.search.space import Space
from osm_gym.support.errors import InputError, check_choice, check_whole

# These cost little more than the LP. Any other policy may cost a hundred times as much, so it gets fewer tries.
_QUICK_POLICIES = {
    *("greedy", "perturbed-greedy", "ranking", "min-degree", "balance-swor", "balance-ocs", "display-ads"),
    *("regularized-greedy", "stochastic-swor", "poisson-ocs", "top-half", "dual-descent"),
    *("suggested-matching", "manshadi", "correlated-sampling"),
}
_TRIES, _QUICK_TRIES, _QUICK_UNWEIGHTED_TRIES = 200, 600, 3_000
_MAX_TRIES = 1_000_000
_OWN_ARGUMENTS = "against", "weights", "capacities", "periods", "tries", "seed", "jobs"


class Limit(NamedTuple):
    """A competitive ratio that no online policy exceeds."""

    ratio: float
    source: str


# "A New Impossibility Result for Online Bipartite Matching Problems", https://arxiv.org/abs/2504.14251
_UNWEIGHTED_LIMIT = Limit(0.8206, "Chierichetti, Giacchini, Panconesi and Vattani, 2025")
# "The Power of Multiple Choices in Online Stochastic Matching", https://arxiv.org/abs/2203.02883
_NO_DISPOSAL_LIMIT = Limit(0.703, "Huang, Shu and Yan, 2022")


@dataclass(frozen=True)
class Request:
    """The checked arguments of `worst_case`."""

    players: list[Player]  # The policy, and its rival if it has one.
    space: Space
    rules: Rules
    tries: int
    seed: int

    @property
    def uses_reference(self) -> bool:
        return any(player.uses_reference for player in self.players)

    @property
    def proven_floor(self) -> float | None:
        """The policy's proven ratio, if a proof covers every graph of the space."""
        return self.players[0].proven_ratio(Problem(self.space.widest.graph(), self.rules, cache=False))

    @property
    def known_limit(self) -> Limit | None:
        """The lowest published limit on every online policy, if one holds for these arrivals.

        Every space holds the unweighted graphs, and so inherits their limit.
        """
        if self.rules.arrivals not in ("poisson", "fixed") or self.rules.noise:
            return None
        waits = self.space.weights == "edge" and not self.rules.free_disposal
        return _NO_DISPOSAL_LIMIT if waits else _UNWEIGHTED_LIMIT


def _one_player(policy: Any) -> Player:
    players = make_players(policy, False)
    if len(players) != 1:
        raise InputError(f"A search is for one policy, and {len(players)} were given. Search for each in turn.")
    return players[0]


def _checked_rules(changes: Mapping[str, Any]) -> Rules:
    for name, value in changes.items():
        check_choice("argument", name, [*RULE_NAMES, *_OWN_ARGUMENTS])
        is_named = name in ("arrivals", "reference") and isinstance(value, str) and value not in LOGS
        if name in ("arrivals", "reference", "true_rates") and not is_named and value is not None:
            fix = "Leave it out" if name == "true_rates" else "Give one name"
            raise InputError(f"A search makes its own graphs, so {name} cannot be data for a particular one. {fix}.")
    return DEFAULT_RULES.replace(**changes)


def _default_tries(players: list[Player], space: Space, rules: Rules) -> int:
    names = {player.source.stem if player.source else None for player in players}
    if not names <= _QUICK_POLICIES or rules.reference != "natural-lp":
        return _TRIES
    return _QUICK_TRIES if space != Space("none", False) else _QUICK_UNWEIGHTED_TRIES


def checked_request(
    policy: Any, against: Any, space: Space, changes: Mapping[str, Any], tries: int | None, seed: int
) -> Request:
    rules = _checked_rules(changes)
    if space.periods and rules.arrivals not in ("poisson", "fixed"):
        raise InputError(f"{rules.arrivals} arrivals have no periods. Leave out one of the two.")
    players = [_one_player(one) for one in ([policy] if against is None else [policy, against])]
    if against is policy or (len(players) == 2 and players[0].record.source == (players[1].record.source or "")):
        raise InputError("A policy cannot lose to itself. Name another as the one to play against.")
    tries = _default_tries(players, space, rules) if tries is None else check_whole("tries", tries, 1, _MAX_TRIES)
    return Request(players, space, rules, tries, check_whole("seed", seed, 0))
