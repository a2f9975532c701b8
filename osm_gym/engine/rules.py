"""The rules of play, as one frozen value. A new rule is a field here, its flag, and the code that obeys it."""

from dataclasses import dataclass, fields, replace
from typing import Self, TypedDict, Unpack

from osm_gym.arrivals.process import MODELS, ArrivalSource
from osm_gym.offline.monte_carlo import TIES
from osm_gym.offline.reference import REFERENCES, ReferenceSource
from osm_gym.support.errors import check_choice, check_flag


class RuleKeywords(TypedDict, total=False):
    """The fields of `Rules`, for the signatures that take them as keywords."""

    arrivals: ArrivalSource
    reference: ReferenceSource
    ties: str
    free_disposal: bool


@dataclass(frozen=True, eq=False)
class Rules:
    """What is checked without a graph is checked here. `Problem` checks the rest."""

    arrivals: ArrivalSource = "poisson"
    reference: ReferenceSource = "natural-lp"
    ties: str = "random"  # Of the Monte Carlo reference.
    free_disposal: bool = True

    def __post_init__(self) -> None:
        if isinstance(self.arrivals, str):
            check_choice("arrival model", self.arrivals, MODELS)
        if isinstance(self.reference, str):
            check_choice("reference", self.reference, REFERENCES)
        check_choice("tie rule", self.ties, TIES)
        object.__setattr__(self, "free_disposal", check_flag("free_disposal", self.free_disposal))

    def replace(self, **changes: Unpack[RuleKeywords]) -> Self:
        for name in changes:
            check_choice("rule", name, RULE_NAMES)
        return replace(self, **changes)


RULE_NAMES = tuple(field.name for field in fields(Rules))
DEFAULT_RULES = Rules()
