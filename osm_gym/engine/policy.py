"""The interface of a compiled policy, and how it states its proven ratios."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from osm_gym.arrivals.protocol import FIXED_COUNT, NOISE, ORDERED, PERMUTATION, RECORDED, TRUE_RATES
from osm_gym.engine import traits
from osm_gym.engine.agent import Agent
from osm_gym.engine.problem import Problem
from osm_gym.engine.program import Program
from osm_gym.engine.state import Arrival, State
from osm_gym.engine.traits import MARKET_TRAITS, refusal
from osm_gym.support.arrays import Ints
from osm_gym.support.errors import InputError, check_flag, check_whole, unknown_name
from osm_gym.support.streams import stream_key

_WEIGHTS = {
    "none": (),
    "vertex": (traits.WEIGHTS,),
    "disposal": (traits.WEIGHTS, traits.DISPOSAL),
    "edge": (traits.WEIGHTS, traits.DISPOSAL, traits.NO_DISPOSAL),
}
_ARRIVALS = {
    "poisson": (traits.PERIODS,),
    "i.i.d.": (traits.PERIODS, FIXED_COUNT),
    "any": (traits.PERIODS, traits.PROFILES, FIXED_COUNT, PERMUTATION, ORDERED, RECORDED, TRUE_RATES, NOISE),
}
_REFERENCES = {
    "natural-lp": "the Natural LP as its reference",
    "monte-carlo": "the Monte Carlo reference",
    "second-level-lp": "a reference from the second-level Natural LP",
}


class Guarantee(NamedTuple):
    """A policy's line in `osm-gym list`.

    Attributes:
        ratio: The proven competitive ratio, or None if there is none.
        model: The model in which that ratio holds, in words.
        source: Where the algorithm comes from.
    """

    ratio: float | None
    model: str
    source: str


@dataclass(frozen=True)
class Proof:
    """A competitive ratio with its assumptions. Results show the ratio only for a run that meets them all.

    Attributes:
        ratio: The share of the expected hindsight optimum that the policy earns at least, in expectation.
        arrivals: "any" covers every order, logs and misjudged rates too. "poisson" needs Poisson arrivals at the
            graph's own rates, with one profile over the periods. "i.i.d." also allows a fixed number of arrivals.
        weights: The widest kind that is covered: "none", "vertex", "disposal" (edge weights with free disposal)
            or "edge" (with or without).
        capacities: Whether capacities other than 1 are covered.
        whole_rates: Whether every rate must be a whole number.
        reference: The reference that the policy must follow, or None if any will do.
        greedy: Whether it still holds with `+greedy`, as it does if the policy never skips a free neighbour.
        budgets: Whether budgets are covered, with any bids.
    """

    ratio: float
    arrivals: Literal["any", "poisson", "i.i.d."]
    weights: Literal["none", "vertex", "disposal", "edge"] = "none"
    capacities: bool = False
    whole_rates: bool = False
    reference: Literal["natural-lp", "monte-carlo", "second-level-lp"] | None = None
    greedy: bool = False
    budgets: bool = False

    def unmet(self, problem: Problem) -> str | None:
        """Check the proof's assumptions against a problem, including its reference.

        Args:
            problem: the problem being played.

        Returns:
            A phrase for the first assumption that does not hold, such as "capacities of 1", or None if all hold.
        """
        if lack := self.unmet_by_market(problem):
            return lack
        return None if self.reference in (None, problem.reference) else _REFERENCES[str(self.reference)]

    def unmet_by_market(self, problem: Problem) -> str | None:
        """Check the proof's assumptions about the graph and the arrivals, but not about the reference.

        Args:
            problem: the problem being played.

        Returns:
            A phrase for the first assumption that does not hold, or None if all hold.
        """
        supported = {*_WEIGHTS[self.weights], *_ARRIVALS[self.arrivals]}
        if self.capacities:
            supported.add(traits.CAPACITIES)
        if self.budgets and traits.BUDGETS in problem.traits:
            supported |= {traits.BUDGETS, *_WEIGHTS["edge"]}
        if not self.whole_rates:
            supported.add(traits.FRACTIONAL_RATES)
        trait = traits.first_unsupported(problem.traits, supported)
        if trait == traits.NO_DISPOSAL and self.weights == "disposal":
            return "free disposal"
        if trait in (PERMUTATION, ORDERED, RECORDED) and self.arrivals == "i.i.d.":
            return "independent arrivals"
        return trait and traits.absence(trait)


GREEDY_SUFFIX = "+greedy"
SAFE_SUFFIX = "+safe"


class Setting(NamedTuple):
    """A number that a user may set on a policy. It must be whole if both its limits are `int`."""

    least: float
    most: float
    meaning: str

    def checked(self, name: str, value: object) -> float:
        if isinstance(self.least, int) and isinstance(self.most, int):
            return check_whole(name, value, self.least, self.most)
        if (
            isinstance(value, bool)
            or not isinstance(value, numbers.Real)
            or not self.least <= float(value) <= self.most
        ):
            raise InputError(f"{name} must be a number from {self.least:g} to {self.most:g}, not {value!r}.")
        return float(value)


class Policy:
    """The base class of every compiled policy. A subclass sets `name` and implements `prepare`.

    Args:
        greedy: take the largest gain wherever the policy would skip.
        **settings: values for its `known_settings`. They become part of its name, and it then has no proofs.
    """

    name = "unnamed"
    guarantee: Guarantee = Guarantee(None, "none", "")
    proofs: tuple[Proof, ...] = ()  # From the narrowest model to the widest.
    supports: frozenset[str] = MARKET_TRAITS  # A problem with any other trait is refused.
    version_name: str | None = None  # Set where `name` may come to stand for a newer policy.
    uses_reference: bool = False
    uses_type_graph: ClassVar[bool] = True  # False if it reads only the edges of the arrivals so far.
    uses_weights: ClassVar[bool] = False
    known_settings: ClassVar[Mapping[str, Setting]] = {}
    chosen_settings: Mapping[str, float] = {}
    greedy: bool = False
    safe: ClassVar[bool] = False  # True only for a policy that the guard of `+safe` wraps.

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # A subclass with its own `prepare` is another algorithm, to which its parent's proofs and support do not apply.
        if "prepare" in vars(cls) and "proofs" not in vars(cls):
            cls.proofs = ()
        if "prepare" in vars(cls) and "supports" not in vars(cls):
            cls.supports &= MARKET_TRAITS

    def __init__(self, *, greedy: bool = False, **settings: float) -> None:
        self.greedy = check_flag("greedy", greedy)
        if settings:
            self.chosen_settings = {key: self._checked_setting(key, settings[key]) for key in sorted(settings)}
            self.name += ":" + ",".join(f"{key}={value}" for key, value in self.chosen_settings.items())
            self.guarantee = Guarantee(None, "no guarantee with these settings", self.guarantee.source)
            self.proofs = ()

    def _checked_setting(self, key: str, value: object) -> float:
        if not self.known_settings:
            raise InputError(f"{self.name} has no settings. Leave out {key}={value}.")
        if key not in self.known_settings:
            raise unknown_name(f"setting of {self.name}", key, self.known_settings)
        return self.known_settings[key].checked(f"The {key} of {self.name}", value)

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Program:
        """Make the policy ready for a problem. It runs once, before any episode, as ordinary Python.

        Args:
            problem: the problem, with only what a policy may know.
            rng: the generator for any random choices that the preparation makes.

        Returns:
            The policy's compiled functions and their data.
        """
        raise NotImplementedError

    def objection(self, problem: Problem) -> str | None:
        """Say why the policy cannot run on a problem. Override it to add conditions of your own.

        Args:
            problem: the problem to be played.

        Returns:
            The reason and what to do about it, or None if the policy can run.
        """
        return refusal(problem.traits, self.supports, "policy")

    def checked_objection(self, problem: Problem) -> str | None:
        """Return the objection to an unsupported trait, even if `objection` is overridden, or else `objection`."""
        return Policy.objection(self, problem) or self.objection(problem)

    def extension(self, problem: Problem) -> str | None:
        """Say how the policy is carried over to a problem that lies outside its assumptions.

        Args:
            problem: the problem to be played.

        Returns:
            A phrase that follows the policy's name in a report, or None if the problem meets its assumptions.
        """
        if problem.graph.weighted and not self.uses_weights:
            return "does not compare gains, and treats every neighbour of positive gain as free"
        lacks = [proof.unmet_by_market(problem) for proof in self.proofs]
        return f"runs outside its proof, which needs {lacks[-1]}" if lacks and all(lacks) else None

    def _hands_over(self, problem: Problem) -> bool:
        """Tell whether another policy plays in place of this one, as `extension` then says."""
        return False

    def proven_ratio(self, problem: Problem) -> float | None:
        """Return the competitive ratio that is proven for the policy on a problem.

        Args:
            problem: the problem to be played.

        Returns:
            The best ratio among the proofs whose assumptions all hold, or None if there is no such proof.
        """
        met = [proof for proof in self.proofs if not proof.unmet(problem) and (proof.greedy or not self.greedy)]
        return max((proof.ratio for proof in met), default=None)

    def explain(self, problem: Problem, state: State, memory: Any, arrival: Arrival) -> list[dict[str, Any]]:
        """Show the terms behind a decision. A policy that does not override this raises `InputError`.

        Args:
            problem: the problem, with only what a policy may know.
            state: the present state.
            memory: the program's memory in this episode.
            arrival: the arrival that waits for a decision.

        Returns:
            A dict of terms for each free neighbour, best first.
        """
        raise InputError(f"{self.name} does not explain its decisions. Use bid-price or regularized-greedy.")

    @property
    def label(self) -> str:
        """The policy's name with its suffixes, such as `+greedy`."""
        return self.name + GREEDY_SUFFIX if self.greedy else self.name

    @property
    def pinned_name(self) -> str:
        """The name that stands for this same policy in every later release."""
        return (self.version_name or self.name) + self.label.removeprefix(self.name)

    def _check(self, problem: Problem) -> None:
        """Raise the policy's objection, if it has one."""
        if objection := self.checked_objection(problem):
            name = self.name + SAFE_SUFFIX if self.safe else self.name
            raise InputError(f"{name} cannot run on {problem.graph.name}: {objection}")

    def program(self, problem: Problem, seed: int) -> Program:
        """Call `prepare` with only what a policy may know, or raise the policy's objection as an `InputError`.

        Args:
            problem: the problem to be played.
            seed: the seed of the run.

        Returns:
            The program that `prepare` made.
        """
        self._check(problem)
        return self.prepare(problem.known, np.random.default_rng(stream_key("preparation", seed, self.name)))

    @staticmethod
    def overrulings(memory: Any) -> Ints:
        """Find the counter of the choices that `+safe` has overruled in this episode.

        Args:
            memory: the program's memory.

        Returns:
            An array of one number, which stays 0 for a policy without `+safe`.
        """
        return np.zeros(1, np.int64)

    def stream(self, seed: int) -> int:
        """Return the key of the policy's random choices during episodes.

        Args:
            seed: the seed of the run.

        Returns:
            A key that depends only on the seed and the policy's name.
        """
        return stream_key("policy", seed, self.name)

    def agent(self, env: Any, seed: int = 0) -> Agent:
        """Make an agent that plays the policy in a Gymnasium loop.

        Args:
            env: one of osm-gym's environments, made with `gym.make`.
            seed: the seed of the policy's random choices.

        Returns:
            A callable that takes each of this environment's observations and returns an action.
        """
        return Agent(self, env, seed)

    def __repr__(self) -> str:
        return f"<Policy {self.label}>"
