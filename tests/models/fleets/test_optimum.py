import itertools

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, milp

import osm_gym
from osm_gym import InputError, TypeGraph
from osm_gym.arrivals.episodes import Episodes
from osm_gym.arrivals.process import arrival_process
from osm_gym.engine.problem import Problem
from osm_gym.models.fleets.optimum import relaxation
from osm_gym.models.fleets.optimum.hindsight import FleetHindsight
from osm_gym.models.fleets.optimum.options import trips_of

from helpers import needs_data, random_graph

pytestmark = pytest.mark.filterwarnings("ignore::osm_gym.support.errors.GuessWarning")


def fleet(seed, *, home=False, shape=(7, 4)):
    """Return a fleet with equal, tied or distinct weights. Some vertices start empty, and some units leave for good."""
    rng, graph = np.random.default_rng(seed), random_graph(seed, shape, weighted=seed % 3 > 0, density=0.5)
    labels = ["away", *graph.offline_labels]
    destinations = [labels[k] for k in rng.integers(len(labels), size=shape[0])]
    if home:
        destinations = [None if seed % 2 or graph.degrees[i] > 1 else label for i, label in enumerate(destinations)]
    return graph.replace(capacities=[1, *rng.integers(0, 3, shape[1] - 1)], durations=0.1, destinations=destinations)


def episodes_of(graph, seed, *lengths, longest=8):
    """Draw episodes of these lengths, in which some arrivals are of an unknown type.

    Their times and durations disagree with their returns, since only the returns should count.
    """
    rng, start = np.random.default_rng([seed, 2]), np.cumsum([0, *lengths])
    returns = np.concatenate([np.minimum(np.arange(n) + rng.integers(1, longest, n), n) for n in lengths])
    times = np.concatenate([np.arange(n) / max(n, 1) for n in lengths]).astype(np.float32)
    types = rng.integers(graph.n_types + 1, size=start[-1]).astype(np.uint32)
    return Episodes(start, types, times, np.zeros(len(types)), returns.astype(np.uint32))


def edges_at(graph, type_index):
    return np.flatnonzero(graph.edge_types == type_index)


def destination_of(graph, edge):
    label = graph.destinations[graph.edge_types[edge]]
    return graph.arrays.offline[edge] if label is None else -1 if label == "away" else graph.offline_labels.index(label)


def played(graph, types, returns, edges):
    """Return the weight of these choices, or −∞ if one of them finds no idle unit."""
    idle, coming, total = graph.capacities.tolist(), [], 0.0
    for step, edge in enumerate(edges):
        for vertex in (vertex for back, vertex in coming if back == step and vertex >= 0):
            idle[vertex] += 1
        if edge >= 0:
            if graph.edge_types[edge] != types[step] or not idle[graph.arrays.offline[edge]]:
                return -np.inf
            idle[graph.arrays.offline[edge]] -= 1
            coming.append((returns[step], destination_of(graph, edge)))
            total += graph.arrays.weight[edge]
    return total


def program(graph, episode, *, whole, extra=None):
    """Solve the episode's LP or integer program, written out with a constraint for each vertex at each arrival.

    `extra` adds units, as (first arrival, vertex, amount).
    """
    length = len(episode.types)
    choices = [(step, edge) for step in range(length) for edge in edges_at(graph, episode.types[step])]
    once, used = np.zeros((length, len(choices))), np.zeros((length, graph.n_offline, len(choices)))
    for column, (step, edge) in enumerate(choices):
        once[step, column] = 1
        used[step:, graph.arrays.offline[edge], column] += 1
        if (vertex := destination_of(graph, edge)) >= 0:
            used[episode.returns[step] :, vertex, column] -= 1
    units = np.tile(graph.capacities * 1.0, (length, 1))
    if extra:
        units[extra[0] :, extra[1]] += extra[2]
    constraints = [LinearConstraint(once, ub=1), LinearConstraint(used.reshape(units.size, -1), ub=units.ravel())]
    costs = [-graph.arrays.weight[edge] for _, edge in choices]
    return -milp(costs, integrality=int(whole), constraints=constraints, options={"mip_rel_gap": 0}).fun


@pytest.mark.parametrize("home", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_against_brute_force(seed, home):
    graph = fleet(seed, home=home, shape=(5, 3))
    episode, hindsight = episodes_of(graph, seed, 7, longest=4), FleetHindsight(graph)
    every = itertools.product(*([-1, *edges_at(graph, type_index)] for type_index in episode.types))
    best, (ours,) = max(played(graph, episode.types, episode.returns, one) for one in every), hindsight.optima(episode)
    assert hindsight.exact != home
    assert ours >= best - 1e-9 if home else ours == pytest.approx(best)


@pytest.mark.parametrize("seed", range(30))
def test_the_flow_equals_an_integer_program(seed):
    graph = fleet(seed, shape=(12, 5))
    episode, hindsight = episodes_of(graph, seed, 90, longest=3 + seed), FleetHindsight(graph)
    expected = program(graph, episode, whole=True)
    assert hindsight.optima(episode) == pytest.approx([expected])
    assert played(graph, episode.types, episode.returns, hindsight.assignment_of(episode)) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(12))
def test_the_bound_equals_the_lp_written_out(seed):
    graph = fleet(seed, home=True)
    episode = episodes_of(graph, seed, 60, longest=5 + seed)
    assert FleetHindsight(graph).optima(episode) == pytest.approx([program(graph, episode, whole=False)])


@pytest.mark.parametrize("span", [1e7, 1e9, 1e12, 1e20])
@pytest.mark.parametrize("seed", range(6))
def test_the_bound_holds_and_is_tight_however_far_apart_the_weights_are(seed, span):
    graph = fleet(2 * seed + 1, home=True)
    episode = episodes_of(graph, seed, 60)
    # One more arrival, of a heavy type with a vertex of its own, adds its weight and changes nothing else.
    weights = np.pad(graph.weights.toarray(), (0, 1))
    weights[-1, -1] = span
    wider = TypeGraph.from_matrix(weights, capacities=[*graph.capacities, 1], durations=0.1)
    episode.types[0] = graph.n_types
    types = np.where(episode.types == graph.n_types, wider.n_types, episode.types).astype(np.uint32)
    types[0] = graph.n_types
    (bound,) = FleetHindsight(wider).optima(episode._replace(types=types))
    assert 1 - 1e-15 <= bound / (span + program(graph, episode, whole=False)) <= 1 + 1e-9


@pytest.mark.parametrize("home", [False, True])
@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_the_unit_of_weight_does_not_matter(scale, home):
    graph = fleet(5, home=home)
    episodes, scaled = episodes_of(graph, 0, 80, 0, 1, 50), graph.replace(weights=graph.arrays.weight * scale)
    optima = FleetHindsight(graph).optima(episodes)
    assert FleetHindsight(scaled).optima(episodes) / scale == pytest.approx(optima) and optima[0] > optima[1] == 0


@pytest.mark.parametrize("home", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_a_unit_is_worth_between_one_more_and_one_fewer(seed, home):
    graph = fleet(seed, home=home)
    episode, firsts = episodes_of(graph, seed, 30), [12, 0, 30, 29, 5]
    base, values = (
        program(graph, episode, whole=False),
        FleetHindsight(graph).unit_values(episode, np.divide(firsts, 30)),
    )
    for (row, first), vertex in itertools.product(enumerate(firsts), range(graph.n_offline)):
        more = program(graph, episode, whole=False, extra=(first, vertex, 1)) - base
        assert values[row, vertex] >= more - 1e-6 if home else values[row, vertex] == pytest.approx(more, abs=1e-6)
        if first == 0 and graph.capacities[vertex]:
            assert values[row, vertex] <= base - program(graph, episode, whole=False, extra=(0, vertex, -1)) + 1e-6


def test_several_episodes_are_solved_apart():
    graph = fleet(1)
    both, hindsight = episodes_of(graph, 1, 40, 25), FleetHindsight(graph)
    parts = both.episode(0), both.episode(1)
    assert hindsight.optima(both).tolist() == [hindsight.optima(part)[0] for part in parts]
    assert hindsight.assignment_of(both).tolist() == [edge for part in parts for edge in hindsight.assignment_of(part)]
    assert hindsight.unit_values(both, [0.3]) * 2 == pytest.approx(sum(hindsight.unit_values(p, [0.3]) for p in parts))


def test_refusals():
    home = TypeGraph.from_matrix(np.ones((1, 10)), durations=0.1)
    flow = home.replace(destinations=[0])
    FleetHindsight(flow).check_size(30_000)
    Problem(home.replace(durations=None)).hindsight.check_size(1e7)
    for graph, arrivals in ((home, 30_000), (flow, 60_000)):
        with pytest.raises(InputError, match="shorter episodes"):
            FleetHindsight(graph).check_size(arrivals)
    with pytest.raises(InputError, match="only a bound, and no best choices"):
        FleetHindsight(home).assignment_of(episodes_of(home, 0, 3))
    with pytest.raises(InputError, match="nothing comes back"):
        osm_gym.natural_lp(flow)


def test_a_unit_that_returns_at_the_very_time_of_an_arrival_is_there_for_it():
    graph = TypeGraph.from_matrix([[1, 0], [0, 5]], capacities=[1, 0], durations=0.25, destinations=[1, 0])
    assert osm_gym.hindsight_optimum(graph, osm_gym.Arrivals([0, 1], [0.25, 0.5])) == 6
    assert osm_gym.hindsight_optimum(graph, osm_gym.Arrivals([0, 1], [0.25, 0.5], [0.250001, 0.1])) == 1


@needs_data
@pytest.mark.parametrize(
    ("name", "log", "days", "mean"),
    [("bikeshare-fleet", "bikeshare-fleet", 122, 714.3068), ("manhattan", "manhattan-test", 20, 393.8648)],
)
def test_the_public_fleets_held_out_days(name, log, days, mean):
    graph, log = osm_gym.load_graph(name), osm_gym.read_log(log)
    episodes = arrival_process(graph, log).draw(0, len(log) - days, days)
    assert FleetHindsight(graph).optima(episodes).mean() == pytest.approx(mean, abs=1e-4)


@pytest.mark.parametrize("spec", ["wards:n=4,capacity=2", "wards:n=4,capacity=1,load=0.5,weights=none"])
def test_the_two_forms_of_the_relaxation_agree(spec):
    graph = osm_gym.load_graph(spec)
    episodes = Problem(graph).arrivals.draw(0, 0, 3)
    for index in range(3):
        trips = trips_of(graph, episodes, index)
        quick = relaxation._bound_by_units_away(trips, graph.capacities)
        assert quick == pytest.approx(relaxation.solve_relaxation(trips, graph.capacities)[0], rel=1e-8)
