"""Fleets: the baselines, the optimum and the environment, on manhattan and at ten times its trips and units."""

import time
from functools import partial

import gymnasium as gym
from timing import medians, print_table

import osm_gym
from osm_gym.authoring import Problem
from osm_gym.engine.rollout import Rollout

_POLICIES = ("greedy", "back-pressure", "sampled-prices", "linear-value")
_ARRIVALS, _BATCH, _STEPS = 200_000, 256, 1_000
_REGRET_ARRIVALS = 16_000


def _fleets(names=("manhattan", "bikeshare-fleet", "wards:n=5,types=15,degree=2,capacity=4,duration=0.15")):
    for name in names:
        graph = osm_gym.load_graph(name)
        yield name.partition(":")[0], graph
        yield "ten times that", graph.replace(rates=10 * graph.period_rates, capacities=10 * graph.capacities)


def _policy_cell(name, problem, episodes):
    policy = osm_gym.make_policy(name)
    if policy.checked_objection(problem):
        return ""
    Rollout(policy, Problem("wards:n=3"), 0)  # Compile first.
    began = time.perf_counter()
    rollout = Rollout(policy, problem, 0)
    preparing = time.perf_counter() - began
    (seconds,) = medians(partial(rollout.play, episodes, 0))
    return f"{seconds / len(episodes.types) * 1e6:.2f} ({preparing:.1f} s)"


def _steps_a_second(graph, batch=_BATCH, reward="gain"):
    envs = gym.make_vec("osm_gym:OnlineStochasticMatchingFleet-v0", batch, graph=graph, reward=reward)
    steps = max(_STEPS, int(graph.rates.sum()))  # A whole episode, since the regret costs most at its start.
    envs.reset(seed=0)

    def run():
        for _ in range(steps):
            envs.step(envs.unwrapped.action_masks().argmax(axis=1))

    (seconds,) = medians(run, repeats=3)
    return batch * steps / seconds


def fleet_regret(_):
    """The regret costs most where choices are bad, since one that agrees with the optimum needs no search."""

    def row(name, graph):
        problem = Problem(graph)
        episodes = problem.arrivals.draw(0, 0, max(int(_REGRET_ARRIVALS / problem.arrivals.mean_length), 2))
        plays = [Rollout(osm_gym.make_policy(one), problem, 0).play(episodes, 0, True) for one in ("greedy", "ranking")]
        seconds = medians(*(partial(problem.model.regrets, problem, episodes, play.edges) for play in plays), repeats=3)
        steps = [f"{1e6 / _steps_a_second(graph, 16, reward):.1f}" for reward in ("gain", "regret")]
        return name, *(f"{one / len(episodes.types) * 1e6:.1f}" for one in seconds), *steps

    header = ["fleet", "greedy's choices", "ranking's choices", "a step with the gain", "a step with the regret"]
    rows = (row(*fleet) for fleet in _fleets(("bikeshare-fleet", "manhattan-dispatch")))
    print_table("The regret on a fleet: µs per arrival, with the episode's optimum", header, rows)


def fleets(_):
    def row(name, graph):
        problem = Problem(graph)
        length = problem.arrivals.mean_length
        episodes = problem.arrivals.draw(0, 0, int(_ARRIVALS / length))
        (optima,) = medians(partial(problem.hindsight.optima, episodes.part(0, 3)), repeats=3)
        cells = [_policy_cell(policy, problem, episodes) for policy in _POLICIES]
        return name, f"{length:,.0f}", *cells, f"{optima / 3 * 1e3:,.1f}", f"{_steps_a_second(graph):,.0f}"

    header = ["fleet", "arrivals", *_POLICIES, "optimum, ms", f"Fleet-v0 steps per second, {_BATCH} in a batch"]
    print_table("Fleets: µs per decision (and the time to prepare)", header, (row(*fleet) for fleet in _fleets()))
