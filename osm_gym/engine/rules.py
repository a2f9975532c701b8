"""The rules of play, as one frozen value. A new rule is a field here, its flag, and the code that obeys it."""

from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Protocol, Self, TypeAlias, TypedDict, Unpack

from numpy.typing import ArrayLike
from scipy import sparse

from osm_gym.arrivals.durations import DURATION_LAWS, FIXED_DURATIONS
from osm_gym.arrivals.logs.reading import LOGS, read_log
from osm_gym.arrivals.models import MODELS
from osm_gym.arrivals.process import ArrivalSource
from osm_gym.graphs.type_graph import RatesSource
from osm_gym.support.errors import InputError, check_choice, check_flag
from osm_gym.support.files import PathLike

REFERENCES = ("natural-lp", "monte-carlo")
TIES = ("random", "listed")
FLEET_REFERENCE = "time-expanded-lp"
BUDGET_REFERENCE = "adwords-lp"
_MAX_NOISE = 3


class Solution(Protocol):
    """An LP solution, such as `natural_lp` returns."""

    @property
    def x(self) -> sparse.csr_array: ...


ReferenceSource: TypeAlias = str | Solution | sparse.sparray | sparse.spmatrix | ArrayLike


class RuleKeywords(TypedDict, total=False):
    """The fields of `Rules`, for the signatures that take them as keywords."""

    arrivals: ArrivalSource
    reference: ReferenceSource
    ties: str
    free_disposal: bool
    true_rates: RatesSource | PathLike | None
    noise: float
    duration_law: str


@dataclass(frozen=True, eq=False)
class Rules:
    """The rules of play. This class makes the checks that need no graph, and `Problem` makes the rest."""

    arrivals: ArrivalSource = "poisson"
    reference: ReferenceSource = "natural-lp"
    ties: str = "random"  # How the Monte Carlo reference breaks ties between optima.
    free_disposal: bool = True
    true_rates: RatesSource | PathLike | None = None  # What arrivals follow, while policies know the graph's rates.
    noise: float = 0.0  # The log-deviation of the factors that multiply the rates in each episode.
    duration_law: str = FIXED_DURATIONS  # On a fleet, how an arrival's own duration follows from its type's mean.

    def __post_init__(self) -> None:
        if isinstance(self.arrivals, str) and check_choice("arrival model", self.arrivals, [*MODELS, *LOGS]) in LOGS:
            object.__setattr__(self, "arrivals", read_log(self.arrivals))
        if isinstance(self.reference, str):
            check_choice("reference", self.reference, (*REFERENCES, FLEET_REFERENCE, BUDGET_REFERENCE))
        check_choice("duration law", self.duration_law, DURATION_LAWS)
        check_choice("tie rule", self.ties, TIES)
        object.__setattr__(self, "free_disposal", check_flag("free_disposal", self.free_disposal))
        if isinstance(self.noise, bool) or not isinstance(self.noise, Real) or not 0 <= float(self.noise) <= _MAX_NOISE:
            raise InputError(f"noise must be a number from 0 to {_MAX_NOISE}, such as 0.3, not {self.noise!r}.")
        object.__setattr__(self, "noise", float(self.noise))

    @property
    def reference_name(self) -> str:
        return self.reference if isinstance(self.reference, str) else "matrix"

    def replace(self, **changes: Unpack[RuleKeywords]) -> Self:
        for name in changes:
            check_choice("rule", name, RULE_NAMES)
        return replace(self, **changes)


RULE_NAMES = tuple(field.name for field in fields(Rules))
DEFAULT_RULES = Rules()
