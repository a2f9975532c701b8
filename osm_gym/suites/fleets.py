"""The instances of the fleets' suites: two fleets of the catalogue, and generated ones from plentiful to scarce."""

import numpy as np

from osm_gym.arrivals.durations import DURATION_LAWS
from osm_gym.engine.problem import Problem
from osm_gym.suites.generated import NO_DISPOSAL, Kind, instances_of, training_problem_of
from osm_gym.suites.public import logged_instance, logged_training_problem
from osm_gym.suites.suite import Instance

PUBLIC = {"fleets-v1": ("bikeshare-fleet", "manhattan"), "fleets-v2": ("bikeshare-fleet", "manhattan-dispatch")}
BASELINES = (
    "learned-prices",
    "sampled-prices",
    "linear-value",
    "back-pressure",
    "stochastic-swor",
    "ranking",
    "greedy",
)
_PUBLIC_SHARE = 0.1  # The share of the training problems that come from the public fleets.

# Each family's options, loads and episodes. The wards are small, because their bound is an LP for each episode.
_FAMILIES = {
    "city": ("n=20,degree=3,capacity=4", (0.15, 0.4, 1), 200),
    "wards": ("n=5,types=15,degree=2,capacity=4,duration=0.15", (0.6, 1.2, 2.5), 100),
}
GENERATED = tuple(
    Kind(
        f"{family}/load-{load}-{law}",
        f"{family}:{options},load={load}",
        NO_DISPOSAL.replace(duration_law=law),
        1,
        episodes,
    )
    for family, (options, loads, episodes) in _FAMILIES.items()
    for load in loads
    for law in DURATION_LAWS
)


def instances(public: tuple[str, ...]) -> list[Instance]:
    return [*map(logged_instance, public), *instances_of(GENERATED)]


def training_problem(public: tuple[str, ...], rng: np.random.Generator, part: str | None = None) -> Problem:
    if part is None and rng.random() < _PUBLIC_SHARE:
        part = public[rng.integers(len(public))]
    return logged_training_problem(part) if part in public else training_problem_of(GENERATED, rng, part)
