"""What every source of episodes offers, and the traits that set one apart from the paper's Poisson arrivals."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from osm_gym.arrivals.episodes import Episodes
from osm_gym.arrivals.logs.log import ArrivalLog
from osm_gym.arrivals.sampling import Sampler
from osm_gym.graphs.type_graph import TypeGraph

if TYPE_CHECKING:
    from osm_gym.arrivals.models import RandomArrivals

FIXED_COUNT = "a fixed number of arrivals"
PERMUTATION = "arrivals in a random order"
ORDERED = "ordered arrivals"
RECORDED = "recorded arrivals"
CUSTOM = "arrivals of your own"
TRUE_RATES = "misjudged rates"
NOISE = "noisy rates"


class ArrivalProcess(ABC):
    name: str  # As results store it. Code that depends on the kind of arrivals asks `traits`.
    traits: frozenset[str]
    graph: TypeGraph
    expected: "RandomArrivals"  # What a policy is told to expect: a model, at the graph's own rates.
    mean_length: float
    has_unknown_types: bool = False  # Whether types may come that the graph lacks.
    sampler: Sampler | None = None  # Set if all the episodes follow it.
    log: ArrivalLog | None = None
    count: int | None = None  # Of the episodes, if there are only so many.
    resumable = True  # Whether equal fingerprints mean equal episodes.

    @abstractmethod
    def draw(self, key: int, first: int, count: int) -> Episodes:
        """Episodes `first` to `first + count - 1` of the stream `key`."""

    @property
    @abstractmethod
    def fingerprint(self) -> str | None:
        """A digest of what decides the episodes besides the graph, the name, the noise and the key, or None."""

    def sample(self, key: int, index: int) -> Episodes:
        """One episode for an environment."""
        return self.draw(key, index, 1)

    def continued(self, past: Episodes, key: int) -> Episodes:
        """These arrivals, of which there is at least one, and then a rest such as a policy may expect."""
        return self.expected.continued(past, key)

    @property
    def model(self) -> str:
        """The name of the model that a policy is told to expect."""
        return self.expected.name

    @property
    def drawn_in_kernel(self) -> bool:
        """Whether an environment can draw its next episode without returning to Python."""
        return self.sampler is not None and not self.graph.is_fleet

    @property
    def misjudged(self) -> bool:
        return TRUE_RATES in self.traits or NOISE in self.traits
