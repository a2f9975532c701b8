"""A graph with its rules of play, and what is worked out from them before any episode."""

from functools import cached_property
from typing import Any

from osm_gym.engine.potential import Support, build_support
from osm_gym.graphs.arrivals import ArrivalProcess
from osm_gym.graphs.loading import GraphSource, load_graph
from osm_gym.offline.monte_carlo import TIES, tallied_masses, within_rates
from osm_gym.offline.natural_lp import LPSolution
from osm_gym.offline.optimum import Hindsight
from osm_gym.offline.reference import REFERENCES, given_shares, lp_solution, sampled_frequencies
from osm_gym.support.arrays import Floats
from osm_gym.support.errors import check_choice, check_flag


class Problem:
    """Everything that a policy may know in advance. It never changes, so copies share it."""

    def __init__(
        self,
        graph: GraphSource = None,
        *,
        arrivals: Any = "poisson",
        reference: Any = "natural-lp",
        ties: str = "random",
        free_disposal: bool = True,
        jobs: int | None = None,
        cache: bool = True,
    ) -> None:
        self.graph = load_graph(graph)
        self.arrivals = ArrivalProcess(self.graph, arrivals)
        self.ties = check_choice("tie rule", ties, TIES)
        self.free_disposal = check_flag("free_disposal", free_disposal)
        self.hindsight = Hindsight(self.graph)
        self._jobs, self._cache = jobs, cache
        named = isinstance(reference, str)
        self.reference = check_choice("reference", reference, REFERENCES) if named else "matrix"
        self._given = None if named else given_shares(self.graph, reference)

    @property
    def may_wait(self) -> bool:
        """Whether skipping can ever beat every match. It cannot if a better edge may still replace the match."""
        return not self.free_disposal and not self.graph.vertex_weighted

    @cached_property
    def lp(self) -> LPSolution:
        return lp_solution(self.graph, cache=self._cache)

    @cached_property
    def x(self) -> Floats:
        """The reference solution, one value for each edge."""
        if self._given is not None:
            return self._given
        return self.lp.x.data if self.reference == "natural-lp" else within_rates(self.graph, self._frequencies)

    @cached_property
    def _frequencies(self) -> Floats:
        model = "poisson" if self.arrivals.given else self.arrivals.name
        return sampled_frequencies(self.graph, model, self.ties, jobs=self._jobs, cache=self._cache)

    @cached_property
    def shares(self) -> Floats:
        """ρ: the reference solution divided by the type's rate, one value for each edge."""
        return self.x / self.graph.rates[self.graph.edge_types]

    @cached_property
    def support(self) -> Support:
        if self.reference != "monte-carlo" or self.ties != "listed":
            return build_support(self.graph, self.x)
        # In the paper's tables the rows are not scaled, and rounding errors decide the ties between vertices with
        # x_j = 1. Each of the two moves Regularized Greedy by up to 0.003.
        support = build_support(self.graph, self._frequencies)
        return support._replace(offline_mass=tallied_masses(self.graph, self._frequencies))

    def __deepcopy__(self, memo: dict[int, Any]) -> "Problem":
        return self
