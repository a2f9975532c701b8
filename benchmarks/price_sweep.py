"""The price policies against greedy and re-solve, on generated problems that are full of ties and like vertices.

`python benchmarks/price_sweep.py [COUNT]` prints each policy's worst problems, and fails if one is beyond its limit.
With `hotels` in place of a count, it plays hotels of 100 to 2,000 like rooms.
"""

import sys

import numpy as np

import osm_gym
from osm_gym.engine.problem import Problem
from osm_gym.engine.rollout import Rollout

# For each policy, its rivals and how far it may trail the better of them.
LIMITS = {
    "mean-field": (("greedy", "re-solve"), 0.01),
    "adaptive-mean-field": (("greedy", "re-solve"), 0.01),
    "learned": (("greedy", "re-solve"), 0.01),
    "bid-price": (("greedy",), 0.01),
}
WEIGHTS = {
    "none": lambda rng, shape: np.ones(shape),
    "two fares": lambda rng, shape: np.resize([1.0, rng.choice([1.2, 2, 10])], shape[0])[:, None],
    "by type": lambda rng, shape: rng.uniform(1, 3, (shape[0], 1)),
    "by type, heavy-tailed": lambda rng, shape: rng.lognormal(0, 1, (shape[0], 1)),
    "by type, jittered": lambda rng, shape: rng.integers(1, 4, (shape[0], 1)) * rng.uniform(0.95, 1.05, shape),
    "by vertex": lambda rng, shape: rng.integers(1, 4, shape[1]),
    "type × vertex": lambda rng, shape: np.outer(rng.uniform(1, 3, shape[0]), rng.integers(1, 4, shape[1])),
    "1, 2 or 3": lambda rng, shape: rng.integers(1, 4, shape),
}
EDGES = {
    "complete": lambda rng, shape: np.ones(shape, bool),
    "dense": lambda rng, shape: rng.random(shape) < 0.5,
    "sparse": lambda rng, shape: rng.random(shape) < 3 / shape[1],
    "blocks": lambda rng, shape: (rng.random((4, 3)) < 0.6)[rng.integers(4, size=shape[0])][:, np.arange(shape[1]) % 3],
    "triangle": lambda rng, shape: np.arange(shape[1]) / shape[1] <= (np.arange(shape[0])[:, None] + 0.5) / shape[0],
}
# Offline vertices, and the capacity of each.
SIZES = (1, 30), (3, 2), (3, 400), (6, 1), (10, 5), (10, 50), (30, 1), (30, 20), (60, 5), (100, 2), (200, 1)


def tied_problem(seed):
    rng = np.random.default_rng(seed)
    weights = rng.choice(list(WEIGHTS))
    edges = rng.choice(list(EDGES))
    n_offline, capacity = SIZES[rng.integers(len(SIZES))]
    n_types = rng.choice([2, 5, 20, 100])
    load = rng.choice([0.6, 1, 1, 1.2, 2, 4])
    periods = rng.choice([1, 1, 1, 4, 24, 168])
    free_disposal = bool(rng.random() < 0.3)
    matrix = EDGES[edges](rng, (n_types, n_offline))
    matrix[np.arange(n_types), rng.integers(n_offline, size=n_types)] = True
    # Each type has peaks of its own, and no arrivals at all far from them.
    phase = np.arange(periods) / periods * rng.choice([1, 7]) + rng.random((n_types, 1))
    profile = np.maximum(np.cos(2 * np.pi * phase) + 0.5, 0) if periods > 1 else 1
    rates = rng.uniform(0.3, 1, (n_types, 1)) * profile
    rates *= load * n_offline * capacity / rates.sum()
    name = f"seed {seed}: {edges}, {n_types} × {n_offline}, weights {weights}, capacity {capacity}, "
    name += f"load {load:g}, {periods} periods, {free_disposal=}"
    graph = osm_gym.TypeGraph.from_matrix(
        matrix * WEIGHTS[weights](rng, matrix.shape), rates, capacities=capacity, name=name
    )
    return Problem(graph, free_disposal=free_disposal, cache=False)


def hotel(rooms, spread=0.0):
    """Three fares at a load of 3, the cheap ones early. The rooms' weights differ by up to the share `spread`."""
    weights = np.outer([80, 120, 200], np.random.default_rng(0).uniform(1, 1 + spread, rooms))
    profiles = np.array([[6, 3, 1, 0], [2, 3, 3, 2], [0, 1, 3, 6]]) / 10
    rates = 3 * rooms * np.c_[[0.5, 0.3, 0.2]] * profiles
    graph = osm_gym.TypeGraph.from_matrix(weights, rates, name=f"hotel of {rooms} rooms, spread {spread:g}")
    return Problem(graph, free_disposal=False, cache=False)


def leads(problem, names=LIMITS, arrivals=10_000):
    """Each policy's lead over its better rival as a share of the optimum, and two standard errors of that."""
    count = int(np.clip(arrivals / problem.graph.rates.sum(), 10, 400))
    episodes = problem.arrivals.draw(0, 0, count)
    optimum = problem.hindsight.optima(episodes).mean()
    played = {*names, *(rival for name in names for rival in LIMITS[name][0])}
    rewards = {name: Rollout(osm_gym.make_policy(name), problem, 0).play(episodes, 0).rewards for name in played}
    found = {}
    for name in names:
        lead = (rewards[name] - max((rewards[rival] for rival in LIMITS[name][0]), key=np.sum)) / optimum
        found[name] = lead.mean(), 2 * lead.std(ddof=1) / count**0.5
    return found


def main(problems):
    rows = [(problem.graph.name, leads(problem)) for problem in problems]
    count = len(rows)
    failures = 0
    for name, (rivals, limit) in LIMITS.items():
        own = sorted((*found[name], graph) for graph, found in rows)
        beyond = sum(lead + noise < -limit for lead, noise, _ in own)
        mean = np.mean([lead for lead, _, _ in own])
        print(f"\n{name} against {' or '.join(rivals)}: mean lead {mean:+.4f}; {beyond} of {count} beyond {-limit}")
        for lead, noise, graph in own[:5]:
            print(f"  {lead:+.3f} ± {noise:.3f}  {graph}")
        failures += beyond
    return failures


if __name__ == "__main__":
    which = sys.argv[1] if len(sys.argv) > 1 else "300"
    hotels = (hotel(rooms, spread) for rooms in (100, 200, 400, 600, 1_000, 2_000) for spread in (0, 0.01))
    sys.exit(1 if main(hotels if which == "hotels" else map(tied_problem, range(int(which)))) else 0)
