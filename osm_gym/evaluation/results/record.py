"""Everything that a comparison measured. `record_file` stores it, with the fields' names as JSON keys."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from osm_gym.engine.model import Model, all_models
from osm_gym.models.adwords.model import BudgetsRecord
from osm_gym.models.fleets.model import FleetRecord
from osm_gym.support.arrays import Floats
from osm_gym.support.errors import check_flag, check_whole

TIMELINE = np.linspace(0, 1, 11)
POOLED = "pooled"
HANDED_OVER = "since it lost a trial on the known rates"  # An `extension` ends so if a rival played in its place.
CellKey = tuple[str, str, str | None]  # A graph, a policy and a reference.


def _nothing() -> Floats:
    return np.zeros(0)


@dataclass(frozen=True)
class Settings:
    """The settings that all the graphs of a comparison share. Rules and episodes are kept for each graph."""

    seed: int
    pooled: bool = False
    ceiling: bool = False
    focus: str | None = None  # The policy whose leads the intervals are corrected for. With None, all pairs count.

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", check_whole("seed", self.seed, 0))
        for flag in ("pooled", "ceiling"):
            object.__setattr__(self, flag, check_flag(flag, getattr(self, flag)))


@dataclass(frozen=True)
class Fit:
    """How a graph's rates were fitted to a log: on the days before `until`, or else on all."""

    until: str | None = None
    periods: int | None = None


@dataclass(frozen=True)
class Varied:
    """One value of a sweep."""

    name: str  # A rule, or an option of a spec.
    value: Any
    series: str  # The name of the graph that was varied.
    position: int  # That graph's position among those given.

    def __str__(self) -> str:
        return f"{self.name}={self.value}"


def pool_name(suite: str | None, varied: Varied | None) -> str:
    """Return the name of a graph's pool. In a pooled result, graphs with the same pool name are pooled together."""
    return suite or (f"{POOLED} [{varied}]" if varied else POOLED)


@dataclass(frozen=True)
class TypesRecord:
    """How often each type of a graph arrived."""

    labels: list[str]
    has_neighbours: list[bool]
    episodes: int  # How many of the first episodes were counted, here and in `Cell.served`.
    arrived: Floats  # The mean arrivals of each type per episode.


@dataclass(frozen=True)
class Decision:
    """One decision of a policy, beside the best choice in hindsight. A choice of None is a skip."""

    arrival: int
    time: float
    type: str
    choice: str | None
    hindsight: str | None
    regret: float
    reasons: str


@dataclass(frozen=True)
class LossRecord:
    """A policy's regret per episode from skips and from matches, and its costliest decisions in one episode."""

    episodes: int  # How many of the first episodes the means cover.
    skips: float
    matches: float
    episode: int  # The episode that `costliest` comes from.
    costliest: list[Decision]
    from_state: bool = False  # False in older files, whose `hindsight` is from an optimum of the whole episode.


@dataclass(frozen=True)
class LogRecord:
    """What a result keeps of the arrival log that was played."""

    description: str
    origin: dict[str, Any] | None  # The arguments that read the log again. With a fit, they give it before the split.
    fit: Fit | None
    episode_names: list[str]
    week_starts: list[int]  # The first episode of each week. Empty unless the episodes are days.
    strangers: int  # Arrivals of types that the graph lacks.
    fitted_on_played: bool  # Whether the rates were fitted on the episodes that were played.
    expected: Floats  # The arrivals that the graph's rates predict in each of its periods.
    observed: Floats  # The mean arrivals between one time of HOURS and the next.
    watched: list[str]  # The offline vertices that `Cell.filled` follows one by one.
    lengths: Floats = field(default_factory=_nothing)  # The number of arrivals in each episode.
    episode_seconds: float | None = None  # None if the log's times are plain numbers.
    vertices: list[str] = field(default_factory=list)
    place_values: Floats = field(default_factory=_nothing)  # The optimum's mean gain from one more place at each.
    # With episodes of several days, `expected` and `observed` are for one day, and the last episode may be short.
    episode_days: int = 1
    days: int = 0  # How many days were played in all, if episodes have several.
    literal: bool = True  # See `ArrivalLog.literal`. Files up to format 3 lack it, and their logs were read so.
    mean_duration: float | None = None  # On a fleet: the mean of the graph's own durations, in episodes.

    @property
    def days_per_episode(self) -> float:
        """The number by which a mean per episode is divided to give one per day. It is 1 unless episodes are long."""
        return self.days / len(self.episode_names) if self.episode_days > 1 else 1

    @property
    def by_day(self) -> bool:
        """Whether the episodes are made of calendar days, so that figures are given per day."""
        return self.whole_days or self.episode_days > 1

    @property
    def whole_days(self) -> bool:
        return bool(self.week_starts) and self.episode_seconds in (None, 86_400)


@dataclass(frozen=True)
class CeilingRecord:
    """A ratio that no online policy exceeds, with its 95% interval."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class GraphRecord:
    """One graph of a comparison: the rules it was played under, and what was measured without any policy."""

    name: str
    description: str
    fingerprint: str
    origin: dict[str, Any] | None  # The arguments of `load_graph`.
    rules: dict[str, Any]  # By the names of `Rules`. "reference" is a list, and an object is only named by its kind.
    objects: list[str]  # The names of the rules that were given as Python objects.
    episodes: int
    seed: int  # The seed of the arrivals and of the policies' choices. In a pool, each graph has its own.
    lp_bound: float | None
    mean_arrivals: float
    optima: Floats  # One for each episode, unless the result was saved with only the means of equal batches.
    traced: int = 0  # How many episodes the timelines average.
    timeline: Floats = field(default_factory=_nothing)  # The mean optimum of the arrivals up to each time of TIMELINE.
    arrivals_digest: str | None = None
    suite: str | None = None
    part: str | None = None  # The part of the suite that the graph belongs to.
    ceiling: CeilingRecord | None = None
    ceiling_note: str | None = None  # How the ceiling was computed, or why none below 1 is known.
    log: LogRecord | None = None
    exact: bool = True  # False where `optima` are upper bounds on the optimum.
    heavy_weight: float = 0.0  # See `statistics.heavy_weight`. It is 0 in files of formats 1 and 2.
    fleet: FleetRecord | None = None
    budgets: BudgetsRecord | None = None
    varied: Varied | None = None
    types: TypesRecord | None = None
    cautions: list[str] = field(default_factory=list)  # Cautions about the files that were read.

    @property
    def pool(self) -> str:
        return pool_name(self.suite, self.varied)

    @property
    def model(self) -> Model:
        return next(model for model in all_models() if model.wrote(self))

    @property
    def watched(self) -> list[str]:
        """The offline vertices whose occupancy the cells follow one by one."""
        record = self.fleet or self.budgets or self.log
        return record.watched if record else []

    @property
    def has_episodes(self) -> bool:
        """Whether each episode's total is kept, and not only the means of batches."""
        return len(self.optima) == self.episodes


@dataclass(frozen=True)
class PolicyRecord:
    name: str
    group: str  # The name of its row, which the training seeds of one method share.
    source: str | None  # The argument of `-p` that gives this policy. None for a Python object.
    proven_ratio: float | None  # It holds under the assumptions in `proven_for`. A cell says whether they held.
    proven_for: str
    from_all: bool = False  # Whether it was not asked for by name, and so is left out where it cannot run.
    by_default: bool = False  # Whether it is a baseline that the user did not choose.
    file_digest: str | None = None  # The digest of the file that `source` names, if it names one.


@dataclass(frozen=True)
class Cell:
    """What was measured of one policy on one graph."""

    graph: str
    policy: str
    skips: int
    seconds: float
    rewards: Floats
    mean_ratio: float
    reference: str | None = None  # None for a policy that uses none.
    extension: str | None = None  # How the policy ran outside its assumptions, or which rival it handed over to.
    proven_ratio: float | None = None
    illegal_actions: int = 0
    overruled: int | None = None  # None for a policy that is not made safe.
    timeline: Floats = field(default_factory=_nothing)  # The mean reward up to each time of TIMELINE.
    # The next four are flattened tables, with a column for each time of HOURS. The first row is for all vertices
    # together, and a row for each watched vertex follows.
    filled: Floats = field(default_factory=_nothing)  # On a log that is not a fleet's: how often vertices are full.
    idle: Floats = field(default_factory=_nothing)  # On a fleet: the mean idle units.
    lost: Floats = field(default_factory=_nothing)  # On a fleet: the mean requests lost since the previous time.
    spent: Floats = field(default_factory=_nothing)  # With budgets: the mean share that has been spent.
    served: Floats = field(default_factory=_nothing)  # The mean matches of each type per episode.
    loss: LossRecord | None = None

    @property
    def key(self) -> CellKey:
        return self.graph, self.policy, self.reference


@dataclass(frozen=True)
class Omission:
    """A policy that was left out on a graph, with the reason."""

    graph: str
    policy: str
    reason: str


@dataclass(frozen=True)
class SuiteRecord:
    name: str
    description: str
    absent: str | None  # Why the suite was left out, if it was.
    fingerprint: str | None
    graphs: int | None = None  # The number of graphs, if the suite was cut down.
    episodes: int | None = None  # The episodes per graph, if they were not the suite's own.


@dataclass(frozen=True)
class Record:
    settings: Settings
    versions: dict[str, str]
    graphs: list[GraphRecord]
    policies: list[PolicyRecord]
    cells: list[Cell]
    left_out: list[Omission]
    suites: list[SuiteRecord] = field(default_factory=list)
