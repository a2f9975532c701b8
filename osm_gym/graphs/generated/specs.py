"""Generation of seeded graphs from spec strings such as "erdos-renyi:n=200,degree=4.9,seed=0"."""

import math
import re
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np

from osm_gym.graphs.generated.families import FAMILIES, Edges, Family, Options, Random, rush_hours
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.support.arrays import Floats
from osm_gym.support.errors import InputError, check_choice, check_whole
from osm_gym.support.limits import MAX_PERIOD_RATES, check_size

DEFAULT_SPEC = "power-law:n=100,degree=4,seed=0"
COMMON_OPTIONS = (
    "n",
    "capacity",
    "budget",
    "budgets",
    "load",
    "periods",
    "profiles",
    "rates",
    "weights",
    "seed",
    "rng",
)
MAX_SEEDS = 10_000
_SEED_RANGE = re.compile(r"[:,]\s*seed\s*=(?P<range>(?P<first>[^,]*?)\.\.(?P<last>[^,]*))")
Source = TypeVar("Source")


def _parse_value(key: str, text: str) -> Any:
    kind: Any = next(field.type for field in fields(Options) if field.name == key)
    try:
        value = kind(text)
    except ValueError:
        raise InputError(f"{key} must be {'a whole number' if kind is int else 'a number'}, not {text!r}.") from None
    if kind is int:
        return check_whole(key, value, 0 if key == "seed" else 1)
    if kind is float and not 0 < value < math.inf and (key, value) != ("tide", 0):
        raise InputError(f"{key} must be positive and finite, not {text!r}.")
    return value


def _parse_options(name: str, family: Family, text: str) -> Options:
    given: dict[str, Any] = {}
    for item in filter(str.strip, text.split(",")):
        key, _, value = (part.strip() for part in item.partition("="))
        if check_choice(f"{name} option", key, COMMON_OPTIONS + family.own_options) in given:
            raise InputError(f"The {name} option {key} is given twice. Give it once.")
        given[key] = _parse_value(key, value)
    options = Options(**{**family.defaults, **given})
    options.types = options.types or math.ceil(options.n * (options.n if name == "city" else family.types_per_vertex))
    check_choice("kind of rates", options.rates, ("even", "uneven", "chances"))
    check_choice("kind of weights", options.weights, ("none", "vertex", "edge", "rising", "heavy"))
    check_choice("kind of budgets", options.budgets, ("even", "uneven"))
    check_choice("kind of profiles", options.profiles, ("peaks", "turns"))
    if "budgets" in given and not options.budget:
        raise InputError("budgets= says how the budgets differ, so it needs their mean. Add one, as in budget=20.")
    check_choice("kind of rng", options.rng, ("numpy", "frozen"))
    if options.rates == "chances" and "load" in given:
        raise InputError("With rates=chances each rate is drawn from 0 to 1, so load cannot be set. Add rates=even.")
    return options


def expand_seeds(source: Source) -> list[Source | str]:
    """Expand a spec with a range such as `seed=0..49` into one spec per seed, both ends included.

    Any other source is returned as a list of one.
    """
    is_spec = isinstance(source, str) and source.partition(":")[0] in FAMILIES
    if not (found := is_spec and _SEED_RANGE.search(spec := str(source))):
        return [source]
    first, last = _parse_value("seed", found["first"]), _parse_value("seed", found["last"])
    if not 0 <= last - first < MAX_SEEDS:
        raise InputError(f"seed={first}..{last} must count upwards, through at most {MAX_SEEDS:,} seeds.")
    return [f"{spec[: found.start('range')]}{seed}{spec[found.end('range') :]}" for seed in range(first, last + 1)]


def _streams(options: Options) -> list[Random]:
    """Return a random stream each for edges, rates, weights, periods and budgets, so that none shifts another."""
    seeds = np.random.SeedSequence(options.seed).spawn(5)
    if options.rng == "frozen":  # NumPy promises never to change what RandomState draws, unlike Generator.
        return [np.random.RandomState(np.random.MT19937(seed)) for seed in seeds]
    return [np.random.default_rng(seed) for seed in seeds]


def portable(values: Floats) -> Floats:
    """Round to 24 significant bits, since the last bits of `exp` and of sums differ from one machine to another."""
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.rint(fraction * 2**24), exponent - 24)


def _rates(options: Options, edges: Edges, rng: Random) -> Floats:
    if options.rates == "chances":
        return 1 - rng.random(options.types)
    rates = rng.lognormal(size=options.types) if options.rates == "uneven" else np.ones(options.types)
    if edges.rates is not None:
        rates *= edges.rates
    return rates * (options.load * options.n * options.capacity / options.duration / rates.sum())


def _profiles(options: Options, rng: Random) -> Floats:
    """Draw each type's share of its rate in each period: a steady base, plus an early or a late peak of its own.

    With `profiles=turns`, the types come in their order instead, each in a single period.
    """
    if options.profiles == "turns":
        turns = np.arange(options.types) * options.periods // options.types
        return (turns[:, None] == np.arange(options.periods)).astype(float)
    peaks = rng.choice([0.3, 0.7], options.types) + rng.uniform(-0.15, 0.15, options.types)
    profiles = 0.1 + rush_hours(options.periods, peaks)
    return profiles / profiles.sum(axis=1, keepdims=True)


def _weights(options: Options, edges: Edges, rng: Random) -> Floats:
    if options.weights == "vertex":
        return rng.uniform(0.1, 1, options.n)[edges.offline]
    if options.weights == "edge":
        return rng.uniform(0.1, 1, len(edges.types)) if edges.weights is None else edges.weights
    if options.weights == "rising":
        return 1 + 0.05 * edges.offline / options.n
    if options.weights == "heavy":
        return rng.lognormal(-1.0, 1.0, len(edges.types))
    return np.ones(len(edges.types))


def _budgets(options: Options, rng: Random) -> Floats:
    sizes = rng.lognormal(size=options.n) if options.budgets == "uneven" else np.ones(options.n)
    return sizes * (options.budget / sizes.mean())


def _mean_best_bid(edges: Edges, weights: Floats, rates: Floats) -> float:
    """Return the mean, over the arrivals, of the largest bid for them, or 1 if there are no bids."""
    best = np.zeros(len(rates))
    np.maximum.at(best, edges.types, weights)
    return float(np.average(best, weights=rates)) or 1.0


def _check_sizes(spec: str, family: Family, options: Options) -> None:
    check_size(
        spec,
        vertices=max(options.n, options.types),
        edges=options.types * family.mean_degree(options),
        arrivals=options.n * options.capacity * options.load / options.duration,
        capacity=options.n * options.capacity,
        periods=options.periods,
    )
    if options.types * options.periods > MAX_PERIOD_RATES:
        raise InputError(f"{spec}: types × periods is over the limit of {MAX_PERIOD_RATES:,}. Use fewer periods.")


def generate(spec: str) -> TypeGraph:
    name, _, text = spec.partition(":")
    family = FAMILIES[check_choice("graph family", name, FAMILIES)]
    if _SEED_RANGE.search(spec):
        raise InputError(
            f"{spec} has a range of seeds, so it is a list of graphs, and one graph is needed here. "
            f"Give one seed, as in {expand_seeds(spec)[0]}"
        )
    options = _parse_options(name, family, text)
    _check_sizes(spec, family, options)
    edge_rng, rate_rng, weight_rng, period_rng, budget_rng = _streams(options)
    edges = family.build(options, edge_rng)
    rates = _rates(options, edges, rate_rng)
    weights = _weights(options, edges, weight_rng)
    budgets = None
    if options.budget:  # The load is then the arrivals' largest bids in all, as a multiple of the total budget.
        budgets = _budgets(options, budget_rng)
        rates = rates if options.rates == "chances" else rates * options.budget / _mean_best_bid(edges, weights, rates)
    durations = edges.durations
    if durations is not None:
        durations = durations * (options.duration / np.average(durations, weights=rates))
    if options.periods > 1:
        rates = rates[:, None] * (_profiles(options, period_rng) if edges.profiles is None else edges.profiles)
    if options.rng == "frozen":
        rates, weights = portable(rates), portable(weights)
        durations = None if durations is None else portable(durations)
        budgets = None if budgets is None else portable(budgets)
    return TypeGraph(
        edges.types,
        edges.offline,
        weights,
        shape=(options.types, options.n),
        rates=rates,
        capacities=options.capacity,
        budgets=budgets,
        durations=durations,
        destinations=edges.destinations,
        type_labels=edges.type_labels,
        name=spec,
    )
