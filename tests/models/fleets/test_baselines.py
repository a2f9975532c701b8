"""Tests of the fleets' price policies, against their rules in plain Python."""

import functools
import math
import pickle

import gymnasium as gym
import numpy as np
import pytest
from scipy import integrate, stats

import osm_gym
from osm_gym import InputError, TypeGraph
from osm_gym.arrivals.episodes import episode_key
from osm_gym.authoring import Problem
from osm_gym.engine.rollout import Rollout
from osm_gym.models.fleets.prices import evolution, settings
from osm_gym.models.fleets.prices.linear_value import linear_costs
from osm_gym.models.fleets.prices.saved import to_saved
from osm_gym.models.fleets.prices.substitutes import substitutes_of
from osm_gym.models.fleets.prices.table import PriceTable, Shape
from osm_gym.support.compiled import code_digest

from helpers import STOCHASTIC, play
from small_fleets import TICKS, as_arrivals, random_day, random_fleet, simulate

NAMES = ["back-pressure", "sampled-prices", "linear-value"]


@pytest.fixture
def briefly(monkeypatch):
    """Shorten the tuning, for tests that hold whatever the settings are tuned to."""
    monkeypatch.setattr(evolution, "_BATCH_WORK", 2_000)
    monkeypatch.setattr(evolution, "_MAX_TUNING_ROUNDS", 12)
    monkeypatch.setattr(settings, "_MAX_SAMPLES", 5)


def rewards(policy, problem, episodes):
    return Rollout(osm_gym.make_policy(policy), problem, 0).play(episodes, 0).rewards


def assert_takes_the_best_score(policy, problem, day, score):
    """Check that the policy maximises `score(step, idle, en_route, vertex)`.

    Return how many arrivals it skipped although they had a free neighbour.
    """
    graph = problem.graph
    edges = Rollout(policy, problem, 0).play(problem.arrivals.draw(0, 0, 1), 0, trace=True).edges
    chosen = [None if edge < 0 else int(graph.arrays.offline[edge]) for edge in edges]
    refusals = 0
    for step, (idle, en_route, vertex, _) in enumerate(simulate(graph, day, lambda step, _: chosen[step])):
        free = np.flatnonzero(graph.weights.toarray()[day[0][step]] * idle)
        scores = {None: 0.0} | {one: score(step, idle, en_route, one) for one in free}
        assert scores[vertex] == pytest.approx(max(scores.values()), abs=1e-6)
        refusals += vertex is None and len(free) > 0
    return refusals


def table_score(graph, table, day, step, idle, en_route, origin):
    kind, shape = day[0][step], table.shape
    time, duration = float(np.float32(day[1][step] / TICKS)), graph.durations[kind]

    def price(vertex, when, counts, persistence):
        base, own, nearby = (np.interp(when, table.times, table.prices[:, vertex, term]) for term in range(3))
        here = np.interp(counts[vertex], range(20), [(1.5 / (k + 0.5)) ** shape.exponent for k in range(20)])
        around = table.substitutes.weight[vertex] @ counts[table.substitutes.vertex[vertex]]
        around = shape.half_nearby / (shape.half_nearby + around)
        return base + persistence * (own * (here - 0.5) + nearby * (around - 0.5))

    cost = price(origin, time, np.add(idle, shape.coming * np.array(en_route)), 1)
    destination = graph.destinations[kind] or graph.offline_labels[origin]
    if destination in graph.offline_labels and time + duration <= 1:
        there = graph.offline_labels.index(destination)
        counted = 1 - (1 - shape.coming) * shape.coming_time / (shape.coming_time + duration)
        counts = np.add(idle, counted * np.array(en_route))
        counts[origin] -= 1
        counts[there] += 1
        cost -= price(there, time + duration, counts, 1 / (1 + duration / shape.forgetting_time))
    prior = 1 + 0.03 * table.expected[-1]
    excess = (step + prior) / (np.interp(time, table.times, table.expected) + prior) - 1
    return graph.weights[kind, origin] - max(1 + np.interp(time, table.times, table.response) * excess, 0) * cost


def test_any_table_is_played_as_its_formula_says():
    refusals = 0
    for seed in range(30):
        graph, rng = random_fleet(seed), np.random.default_rng(seed)
        day = random_day(graph, seed)
        problem = Problem(graph, arrivals=as_arrivals(day))
        times, shape = np.array([0, 0.2, 0.7, 1]), Shape(*rng.uniform(0.1, 1, 5).tolist())
        prices, response = rng.uniform(0, 3, (4, 4, 3)), rng.normal(size=4)
        table = PriceTable(times, prices, 20 * times**2, response, shape, substitutes_of(problem))
        saved = to_saved(graph, table, {})
        score = functools.partial(table_score, graph, saved.table, day)
        refusals += assert_takes_the_best_score(osm_gym.make_policy(saved), problem, day, score)
    assert refusals > 10


@pytest.mark.parametrize("name", NAMES[:2])
@pytest.mark.parametrize("kind", ["home", "away", "mixed"])
def test_the_baselines_play_their_tuned_table(briefly, name, kind):
    graph, policy = random_fleet(3, kind), osm_gym.make_policy(name)
    day = random_day(graph, 3)
    problem = Problem(graph, arrivals=as_arrivals(day))
    table = policy.table(problem)
    assert_takes_the_best_score(policy, problem, day, functools.partial(table_score, graph, table, day))
    assert (np.ptp(table.prices, axis=1).max() == 0) == (name == "back-pressure")  # It treats all vertices alike.


def test_substitutes_are_the_vertices_that_share_arrivals():
    graph = TypeGraph.from_matrix([[2, 1, 0, 0], [0, 0, 1, 0]], durations=0.1)
    vertex, weight = substitutes_of(Problem(graph))
    dense = np.zeros((4, 4))
    np.add.at(dense, (np.arange(4)[:, None], vertex), weight)
    assert vertex[:, 0].tolist() == [0, 1, 2, 3]
    assert dense * 3 == pytest.approx(np.array([[2, 1, 0, 0], [2, 1, 0, 0], [0, 0, 3, 0], [0, 0, 0, 3]]))


ONE_UNIT = TypeGraph.from_matrix([[1], [3], [2]], [[6, 1], [1, 4], [3, 3]], durations=[0.3, 0.1, 0.45])


@functools.cache
def induction(law, ticks=4_000):
    """Return ONE_UNIT's optimal values of being idle, and of having just taken each type, at each short tick."""
    weights, lengths = ONE_UNIT.weights.toarray()[:, 0], ONE_UNIT.durations * ticks
    idle, busy = np.zeros(2 * ticks), np.zeros((ticks + 1, 3))
    for tick in reversed(range(ticks)):
        chances = ONE_UNIT.period_rates[:, 2 * tick // ticks] * 2 / ticks
        ends = (1 - 1 / lengths) * busy[tick + 1] + idle[tick + 1] / lengths
        busy[tick] = idle[tick + np.rint(lengths).astype(int)] if law == "fixed" else ends
        idle[tick] = (1 - chances.sum()) * idle[tick + 1] + chances @ np.maximum(weights + busy[tick], idle[tick + 1])
    return idle[: ticks + 1], busy


@pytest.mark.parametrize("law", ["fixed", "exponential"])
def test_on_one_unit_linear_value_is_backward_induction(law):
    problem, (idle, busy) = Problem(ONE_UNIT, duration_law=law), induction(law)
    assert linear_costs(problem)[::8] == pytest.approx((idle[:, None] - busy)[::125], abs=0.02)
    episodes = problem.arrivals.draw(0, 0, 40_000)
    own = rewards("linear-value", problem, episodes)
    assert abs(own.mean() - idle[0]) < 4 * stats.sem(own) < (idle[0] - rewards("greedy", problem, episodes).mean()) / 4


def test_linear_values_solve_their_equation_on_several_vertices():
    """Where no unit is back in time, the values solve an ordinary differential equation."""
    weights, rates, units = np.array([[3, 2, 9], [1, 0, 9], [0, 2.5, 0]]), np.array([2, 3, 1.0]), np.array([2, 1, 0])

    def slope(_, values):
        gains = (weights - values)[:, :2]
        return np.bincount(gains.argmax(axis=1), rates * np.maximum(gains.max(axis=1), 0), 3) / np.maximum(units, 1)

    values = integrate.solve_ivp(slope, (0, 1), np.zeros(3), max_step=0.002).y[:, -1]
    graph = TypeGraph.from_matrix(weights, rates, capacities=units, durations=2)
    assert linear_costs(Problem(graph))[0] == pytest.approx(values[graph.arrays.offline], abs=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_linear_value_takes_the_largest_gain_less_its_cost(briefly, seed):
    graph, policy = random_fleet(seed, "home"), osm_gym.make_policy("linear-value")
    day = random_day(graph, seed)
    problem = Problem(graph, arrivals=as_arrivals(day))
    costs, scale, exponent = policy.program(problem, 0).plan
    edges = {pair: edge for edge, pair in enumerate(zip(graph.edge_types, graph.arrays.offline, strict=True))}

    def score(step, idle, _, vertex):
        cost = np.interp(day[1][step] / TICKS, np.linspace(0, 1, len(costs)), costs[:, edges[day[0][step], vertex]])
        scarcity = (graph.capacities[vertex] / 2 + 1) / (idle[vertex] + 0.5)
        return graph.weights[day[0][step], vertex] - cost * scale * scarcity**exponent

    assert np.array_equal(costs, linear_costs(problem))
    assert_takes_the_best_score(policy, problem, day, score)


@pytest.mark.parametrize("name", NAMES)
def test_an_agent_equals_the_rollout_and_explains_itself(briefly, name):
    graph, policy = random_fleet(1, "home" if name == "linear-value" else "mixed"), osm_gym.make_policy(name)
    env = gym.make(STOCHASTIC, graph=graph, duration_law="exponential", strict=True)
    problem, agent = env.unwrapped.problem, policy.agent(env, seed=4)

    def choose(observation):
        rows, action = agent.explain(observation), agent(observation)
        assert sorted(row["action"] for row in rows) == np.flatnonzero(observation["gain"]).tolist()
        scores = {graph.n_offline: 0.0} | {row["action"]: row["score"] for row in rows}
        assert scores[action] == pytest.approx(max(scores.values()))
        return action

    totals = [play(env, choose, options={"episode": k, "seed": 4})[1]["total_reward"] for k in range(4)]
    rollout = pickle.loads(pickle.dumps(Rollout(policy, Problem(graph, duration_law="exponential"), 9)))
    assert rollout.play(problem.arrivals.draw(episode_key(4), 0, 4), 0).rewards.tolist() == totals
    assert code_digest(policy.program(problem, 0)) is not None


@pytest.mark.parametrize("name", NAMES)
def test_later_arrivals_and_unfinished_durations_change_nothing_earlier(briefly, name):
    graph = random_fleet(1, "home")
    types, times, durations = random_day(graph, 1)
    unfinished = times + durations > times[11]
    days = (types, times, durations), (types[:12], times[:12], (durations + 7 * unfinished)[:12])
    problems = [Problem(graph, arrivals=as_arrivals(day)) for day in days]
    whole, begun = (
        Rollout(osm_gym.make_policy(name), one, 0).play(one.arrivals.draw(0, 0, 1), 0, True) for one in problems
    )
    assert whole.edges[:12].tolist() == begun.edges.tolist() and begun.rewards[0] > 0


@pytest.mark.parametrize("name", NAMES)
def test_tuning_sees_only_the_known_rates_and_not_the_scale_of_the_weights(briefly, name):
    graph = random_fleet(2, "home")
    problems = [Problem(graph), Problem(graph, true_rates=graph.rates[::-1] * 3)]
    problems.append(Problem(graph.replace(weights=graph.arrays.weight * 2.0**20)))
    episodes = problems[0].arrivals.draw(0, 0, 50)
    plain, misjudged, scaled = (rewards(name, problem, episodes) for problem in problems)
    assert plain.tolist() == misjudged.tolist() == (scaled / 2.0**20).tolist()


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    "changes", [{"durations": 0}, {"durations": 50}, {"rates": 1e-6}, {"rates": 300}, {"capacities": 10_000}], ids=str
)
def test_extreme_fleets_lose_little_to_greedy(briefly, name, changes):
    problem = Problem(random_fleet(4, "home").replace(**changes))
    episodes = problem.arrivals.draw(0, 0, 100)
    assert rewards(name, problem, episodes).sum() >= 0.97 * rewards("greedy", problem, episodes).sum()


@pytest.mark.parametrize(
    ("graph", "order"),
    [("city:n=8,seed=1", NAMES[1::-1]), ("wards:n=3,types=8,degree=2,capacity=3,load=2,duration=0.2", NAMES[2:])],
)
def test_each_beats_the_simpler_rule(graph, order):
    problem = Problem(graph)
    episodes = problem.arrivals.draw(0, 0, 400)
    earned = [rewards(name, problem, episodes) for name in (*order, "greedy")]
    for lead in -np.diff(earned, axis=0):
        assert lead.mean() > 4 * stats.sem(lead)


def test_evolution_finds_a_known_optimum_on_any_number_of_threads():
    class Bowl:
        def rewards(self, parameters, noise):
            return np.array([noise - math.dist(parameters, [3, -5]) ** 2])

    def found(jobs):
        schedule, rng = evolution.Schedule(60, 8, 0.6), np.random.default_rng(0)
        return list(evolution.evolve(Bowl(), np.zeros(2), [0, 100], schedule, rng, jobs))[-1].tolist()

    assert found(1) == found(3) == pytest.approx([3, -5], abs=0.1)


@pytest.mark.parametrize(
    ("name", "graph", "reason"),
    [
        *((name, "default", "for fleets, and nothing comes back") for name in (*NAMES, "learned-prices")),
        ("linear-value", "city", "return to where they came from"),
        ("sampled-prices", "city:capacity=1000", "back-pressure has no such limit"),
        ("learned-prices", "city:n=38", "only for bikeshare-fleet, manhattan"),
    ],
)
def test_refusals_give_their_reason(name, graph, reason):
    with pytest.raises(InputError, match=reason):
        Rollout(osm_gym.make_policy(name), Problem(graph), 0)
