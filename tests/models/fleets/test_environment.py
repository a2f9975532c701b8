"""The environment OnlineStochasticMatchingFleet-v0."""

import json

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import osm_gym
from osm_gym import FLEET_FEATURES, Arrivals, InputError, TypeGraph

from helpers import SAMPLES, play, random_player, same
from small_fleets import TICKS, as_arrivals, random_day, random_fleet, simulate

FLEET = "OnlineStochasticMatchingFleet-v0"


def listed(observation):
    rows = observation["features"].reshape(-1, len(FLEET_FEATURES))
    count = observation["action_mask"][:-1].sum()
    assert not rows[count:].any()
    return [dict(zip(FLEET_FEATURES, row.tolist(), strict=True)) for row in rows[:count]]


@pytest.mark.parametrize("seed", range(12))
def test_features_and_rewards_agree_with_a_plain_simulator(seed):
    graph = random_fleet(seed)
    day, env, weights = random_day(graph, seed), gym.make(FLEET, graph=graph), graph.weights.toarray()
    steps, _ = play(env, random_player(env, seed), options={"arrivals": as_arrivals(day)})
    origins = [[round(row["origin_vertex"] * 4) - 1 for row in listed(seen)] for seen, _, _ in steps]
    expected = simulate(graph, day, lambda step, _: dict(enumerate(origins[step])).get(steps[step][1]))
    usual = graph.capacities.mean()
    weight = np.average(weights.max(axis=1), weights=graph.rates * weights.any(axis=1))
    for step, ((seen, _, reward), (idle, en_route, _, gain)) in enumerate(zip(steps, expected, strict=True)):
        kind, rows = day[0][step], listed(seen)
        assert seen in env.observation_space and reward == gain
        assert sorted(origins[step]) == np.flatnonzero(weights[kind] * idle).tolist()
        assert [row["pressure"] for row in rows] == sorted((row["pressure"] for row in rows), reverse=True)
        for origin, row in zip(origins[step], rows, strict=True):
            label = graph.destinations[kind] or graph.offline_labels[origin]
            ends = {"origin": origin} | ({} if label == "far away" else {"destination": "abcd".index(label)})
            for end, vertex in ends.items():
                counts = np.array([idle[vertex], en_route[vertex]])
                assert [row[f"{end}_idle"], row[f"{end}_coming"]] == pytest.approx(counts / (counts + usual))
            assert row["destination_vertex"] * 4 - 1 == ends.get("destination", -1)
            pressure = weights[kind, origin] / weight - 1 / (idle[origin] + 0.5)
            if row["returns"]:
                there = ends["destination"]
                pressure += 1 / (idle[there] + en_route[there] + (there != origin) + 0.5)
            assert (row["pressure"], row["time"]) == pytest.approx((pressure, day[1][step] / TICKS), abs=1e-6)


def test_demand_and_supply_are_those_expected_soon_at_each_end():
    graph = TypeGraph.from_matrix(
        [[1, 0], [0, 1]], [[20, 0], [0, 40]], capacities=[1, 1], durations=0.1, destinations=[1, 0]
    )
    (row,) = listed(gym.make(FLEET, graph=graph).reset(options={"arrivals": Arrivals([0], [0.35])})[0])
    shares = [row[f"{end}_{flow}_soon"] for end in ("origin", "destination") for flow in ("demand", "supply")]
    # "Soon" is twice the duration: from 0.35 to 0.55 at the origin, and from 0.45 to 0.65 at the destination.
    assert [share / (1 - share) for share in shares] == pytest.approx([6, 4, 12, 2], rel=1e-4)


def test_features_never_change():
    """Saved policies read these features, so their values must stay as stored."""
    env = gym.make(FLEET, graph=random_fleet(0), candidates=2)
    steps, _ = play(env, lambda _: 0, options={"arrivals": as_arrivals(random_day(random_fleet(0), 0, 10))})
    stored = json.loads((SAMPLES / "features-fleet-v0.json").read_text())
    assert np.array([seen["features"] for seen, _, _ in steps]) == pytest.approx(np.array(stored), abs=1e-5)


def test_neither_an_observation_nor_a_fork_shows_a_duration_before_it_is_over():
    graph = TypeGraph.from_matrix([[1]], 30, capacities=3, durations=0.2)
    runs = []
    for duration in (0.31, 0.9):
        env = gym.make(FLEET, graph=graph, duration_law="exponential").unwrapped
        seen = [env.reset(options={"arrivals": Arrivals([0] * 4, [0.1, 0.2, 0.4, 0.5], [duration] * 4)})[0]]
        seen += [env.step(0)[0], env.step(8)[0]]
        fork = env.fork(seed=1)
        runs.append((seen, [fork.step(0)[:3] for _ in range(5)], env.step(8)[0]))
    assert same(runs[0][:2], runs[1][:2]) and not same(runs[0][2], runs[1][2])


def test_gymnasiums_checker_rendering_and_the_optimum():
    check_env(gym.make(FLEET, render_mode="ansi").unwrapped)
    env = gym.make(FLEET, graph=random_fleet(0, "away"), render_mode="ansi", optimum=True)
    env.reset(seed=0)
    assert "units idle" in env.render()
    info = play(env, lambda _: 0, seed=0)[1]
    assert 0 < info["total_reward"] <= info["optimum"] and not info["optimum_is_bound"]
    assert "optimum" not in play(gym.make(FLEET, graph=random_fleet(0)), lambda _: 0, seed=0)[1]


@pytest.mark.parametrize("pass_over", [False, True])
def test_a_batch_of_mixed_graphs_plays_what_single_environments_do(pass_over):
    options = {"graph": [random_fleet(0), random_fleet(1, "home"), "city:n=4,duration=0.3"], "pass_over": pass_over}
    native, plain = (gym.make_vec(FLEET, 3, mode, **options) for mode in ("vector_entry_point", "sync"))
    assert same(native.reset(seed=5)[0], plain.reset(seed=5)[0])
    for actions in np.random.default_rng(0).choice([0, 0, 1, 8], (200, 3)):
        stepped = native.step(actions)
        assert same(stepped[:4], plain.step(actions)[:4])
        assert not pass_over or (stepped[0]["action_mask"][:, 0] | stepped[2]).all()


def test_an_agent_and_a_function_get_in_it_what_they_get_in_compare():
    graph = random_fleet(0, "away")
    env = gym.make(FLEET, graph=graph, pass_over=True)
    saved = SAMPLES / "policy-format-3.json"
    policies = {"table": saved, "first": osm_gym.on_env(lambda _: 0, FLEET)}
    result = osm_gym.compare(graph, policies, episodes=5, seed=3, progress=False)
    for name, choose in (("table", osm_gym.make_policy(saved).agent(env)), ("first", lambda _: 0)):
        totals = [play(env, choose, options={"episode": k, "seed": 3})[1]["total_reward"] for k in range(5)]
        assert totals == result.rewards(name).tolist()


@pytest.mark.parametrize(
    ("options", "message"), [({"graph": "default"}, "only fleets"), ({"reward": "potential"}, "paid on a fleet")]
)
def test_what_does_not_fit_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        gym.make(FLEET, **options)
