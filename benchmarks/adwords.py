"""AdWords: the policies' speed, the LP bound's, and memory, in CPU time."""

import statistics
import time
import tracemalloc

from timing import print_table

import osm_gym
from osm_gym.engine.problem import Problem
from osm_gym.engine.rollout import Rollout


def _milliseconds(function):
    times = []
    for _ in range(5):
        began = time.process_time()
        function()
        times.append(1e3 * (time.process_time() - began))
    return statistics.median(times)


def _problem(degree, queries, load):
    """100 advertisers and 100 keywords, with the budgets scaled to give exactly this many queries."""
    graph = osm_gym.load_graph(f"adwords:n=100,types=100,degree={degree},budgets=uneven,load={load}")
    scale = queries / graph.rates.sum()
    return Problem(graph.replace(rates=graph.rates * scale, budgets=graph.budgets * scale), arrivals="fixed")


def _times(degree, queries, load):
    problem = _problem(degree, queries, load)
    episode = problem.arrivals.draw(0, 0, 1)
    rollouts = [Rollout(osm_gym.make_policy(name), problem, 0) for name in ("greedy", "msvv", "re-solve")]
    times = [_milliseconds(lambda rollout=rollout: rollout.play(episode, 0)) for rollout in rollouts]
    times.append(_milliseconds(lambda: problem.hindsight.optima(episode)))
    return [degree, load, f"{queries:,}", *(f"{each:.1f}" for each in times)]


def _peak(budget):
    graph = osm_gym.load_graph("adwords:n=100,types=100").replace(budgets=budget)
    tracemalloc.start()
    problem = Problem(graph)
    Rollout(osm_gym.make_policy("msvv"), problem, 0).play(problem.arrivals.draw(0, 0, 1), 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [f"{budget:g}", f"{peak / 1e3:.0f}"]


def adwords(_):
    header = ["Bids per keyword", "Load", "Queries", "greedy", "msvv", "re-solve", "LP bound"]
    sizes = [(degree, queries, load) for degree in (7, 100) for load in (0.7, 1.1) for queries in (25_000, 250_000)]
    print_table("AdWords: ms per episode", header, (_times(*size) for size in sizes))
    print_table("AdWords: memory", ["Each budget", "Peak kB"], map(_peak, (10, 1e6, 1e12)))
