"""Traits: the ways in which a problem can differ from the paper's. Those of the arrivals are in `arrivals/protocol.py`.

Each model, policy, proof, ceiling and environment lists the traits that it supports, and refuses all others. So a new
rule of play is refused everywhere until support for it is declared.
"""

from collections.abc import Collection, Sequence

import numpy as np

from osm_gym.arrivals.protocol import CUSTOM, FIXED_COUNT, NOISE, ORDERED, PERMUTATION, RECORDED, TRUE_RATES
from osm_gym.graphs.type_graph import TypeGraph

RETURNS = "returns"
DESTINATIONS = "destinations"
BUDGETS = "budgets"
WEIGHTS = "weights"
DISPOSAL = "edge weights with free disposal"
NO_DISPOSAL = "edge weights without disposal"
CAPACITIES = "capacities"
FRACTIONAL_RATES = "fractional rates"
PERIODS = "rates by period"
PROFILES = "types with profiles of their own"

_ABSENCES = {
    RETURNS: "units that never come back",
    DESTINATIONS: "units that return to where they came from",
    WEIGHTS: "an unweighted graph",
    DISPOSAL: "one weight for each offline vertex",
    NO_DISPOSAL: "one weight for each offline vertex",
    CAPACITIES: "capacities of 1",
    FRACTIONAL_RATES: "whole rates",
    PERIODS: "constant rates",
    PROFILES: "all types to share one profile over the periods",
    **dict.fromkeys((FIXED_COUNT, PERMUTATION, ORDERED, RECORDED, CUSTOM), "Poisson arrivals"),
    **dict.fromkeys((TRUE_RATES, NOISE), "the true rates"),
}
# What a user's policy supports unless it says otherwise. A new trait must not be added here.
MARKET_TRAITS = frozenset(
    {WEIGHTS, DISPOSAL, NO_DISPOSAL, CAPACITIES, FRACTIONAL_RATES, PERIODS, PROFILES}
    | {FIXED_COUNT, PERMUTATION, ORDERED, RECORDED, TRUE_RATES, NOISE}
    | {CUSTOM}  # To a policy, custom arrivals look the same as a replay.
)
FLEET_TRAITS = MARKET_TRAITS | {RETURNS, DESTINATIONS}
BUDGET_TRAITS = MARKET_TRAITS | {BUDGETS}


def _has_one_profile(graph: TypeGraph) -> bool:
    """Tell whether all types' rates rise and fall in proportion, so that the periods only rescale time."""
    shares = graph.period_rates.sum(axis=0) / graph.rates.sum()
    periods = zip(graph.period_rates.T, shares, strict=True)
    return all((np.abs(rates - graph.rates * share) <= 1e-9 * graph.rates).all() for rates, share in periods)


def graph_traits(graph: TypeGraph, free_disposal: bool) -> tuple[str, ...]:
    """Return the traits of the weights, the capacities and the rates, in the order in which refusals name them."""
    present = {
        WEIGHTS: graph.weighted,
        DISPOSAL if free_disposal else NO_DISPOSAL: not graph.vertex_weighted,
        CAPACITIES: not graph.unit_capacities,
        FRACTIONAL_RATES: not np.allclose(graph.rates, np.round(graph.rates), rtol=1e-9, atol=0),
        PERIODS: graph.periods > 1,
        PROFILES: graph.periods > 1 and not _has_one_profile(graph),
    }
    return tuple(trait for trait, holds in present.items() if holds)


def first_unsupported(traits: Sequence[str], supported: Collection[str]) -> str | None:
    return next((trait for trait in traits if trait not in supported), None)


def absence(trait: str) -> str:
    """Return the phrase for a problem that lacks this trait, to complete "it needs ..."."""
    return _ABSENCES.get(trait, f"a problem without {trait}")


def refusal(traits: Sequence[str], supported: Collection[str], kind: str) -> str | None:
    """Return why something that has only the `supported` traits cannot play a problem, or None if it can.

    `kind` is the word for that thing in the message, such as "policy" or "environment".
    """
    trait = first_unsupported(traits, supported)
    return trait and f"it needs {absence(trait)}. Change that, or use another {kind}, one that supports {trait}."


def kernel_constants(traits: Collection[str]) -> tuple[str, ...]:
    """Return the names of the flags to compile into a kernel as constants.

    Each combination of their values costs a kernel, so a problem of any model but the paper's own gets none.
    """
    is_plain = not {WEIGHTS, CAPACITIES, RETURNS, BUDGETS}.intersection(traits)
    return ("unit", "plain", "weighted", "may_wait", "replaces") if is_plain else ()
