"""The price policies and the ceiling: how fast they are, and how good."""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from timing import medians, print_table

import osm_gym
from osm_gym.arrivals.episodes import episode_key
from osm_gym.engine.problem import Problem
from osm_gym.engine.rollout import Rollout
from osm_gym.engine.state import Arrival, elapsed, new_state
from osm_gym.evaluation.results import statistics
from osm_gym.models.matching.ceiling.methods import ceiling_of
from osm_gym.models.matching.prices.timing import GRADING, refit_is_due
from osm_gym.suites import generated, public

PRICED = ["mean-field", "bid-price", "re-solve", "dual-descent"]
MARKET = "geometric:n=25,types=50,degree=5,capacity=12,load=1.5,periods=12,rates=uneven,weights=edge"


def _rollout(name, problem):
    return Rollout(osm_gym.make_policy(name), problem, 0)


def _rewards(name, problem, episodes):
    return _rollout(name, problem).play(episodes, 0).rewards


def prices(cpp, count=50):
    problem, names = Problem("caltech36"), ["stochastic-swor", "bid-price", "mean-field"]
    episodes = problem.arrivals.draw(episode_key(0), 0, count)
    seconds = medians(*(partial(_rollout(name, problem).play, episodes, 0) for name in names))
    rows = [
        (name, f"{own / count * 1e3:.3f}", f"{own / seconds[0]:.2f}") for name, own in zip(names, seconds, strict=True)
    ]
    print_table("Price policies on caltech36", ["policy", "ms per episode", "÷ stochastic-swor"], rows)


def _linear_programs(problem, rollout, episodes, solves):
    """The right-hand side of each LP that re-solve meets in these episodes."""
    graph, state, edges = problem.graph, new_state(problem), rollout.play(episodes, 0, trace=True).edges
    for index in range(len(episodes.start) - 1):
        due, rooms = np.zeros(2), np.array(graph.capacities)
        for seen, step in enumerate(range(episodes.start[index], episodes.start[index + 1]), 1):
            arrival = Arrival(int(episodes.types[step]), float(episodes.times[step]))
            if refit_is_due(due, elapsed(state, arrival.time), solves, GRADING):
                ahead = graph.period_rates @ np.clip(np.arange(graph.periods) + 1 - arrival.time * graph.periods, 0, 1)
                yield np.concatenate([ahead * (seen + 10) / (graph.rates.sum() - ahead.sum() + 10), rooms])
            rooms[graph.arrays.offline[edges[step]]] -= edges[step] >= 0


def re_solve(cpp, days=7):
    problem = public.bikeshare_instances()[0].problem()
    graph, rollout, episodes = problem.graph, _rollout("re-solve", problem), problem.arrivals.draw(0, 0, days)
    solves = osm_gym.make_policy("re-solve").program(problem, 0).plan.solves
    limits = list(_linear_programs(problem, rollout, episodes, solves))
    ends = np.concatenate([graph.edge_types, graph.n_types + graph.arrays.offline])
    matrix = sparse.csc_array(
        (np.ones(len(ends)), (ends, np.tile(np.arange(graph.n_edges), 2))), (len(limits[0]), graph.n_edges)
    )
    ours, theirs = medians(
        partial(rollout.play, episodes, 0), lambda: [linprog(-graph.arrays.weight, matrix, limit) for limit in limits]
    )
    row = f"{len(limits) / days:.0f}", f"{ours / days * 1e3:.2f}", f"{theirs / days * 1e3:.1f}", f"{theirs / ours:.0f}"
    print_table("A bikeshare day", ["solves", "re-solve, ms", "linprog alone, ms", "times faster"], [row])


def _quality_row(label, runs, rival, names=PRICED, weeks=False):
    """`runs` is problems, each with its number of episodes. Several are pooled, and the interval is then over them."""
    totals = []
    for problem, count in runs:
        episodes = problem.arrivals.draw(episode_key(0), 0, count)
        own = [problem.hindsight.optima(episodes), *(_rewards(name, problem, episodes) for name in (rival, *names))]
        own = np.add.reduceat(own, np.arange(0, count, 7 if weeks else 1), axis=1)
        totals.append(own if len(runs) == 1 else own.sum(axis=1, keepdims=True) / own[0].sum())
    optima, theirs, *ours = np.hstack(totals)
    yield from (label, f"{rival} {theirs.sum() / optima.sum():.4f}")
    for own in ours:
        lead = statistics.ratio_difference(own[None], theirs[None], optima)
        yield f"{own.sum() / optima.sum():.4f} ({lead.value:+.4f} ± {lead.high - lead.value:.4f})"
    yield from [""] * (len(PRICED) - len(names))


def _quality_rows():
    for spec, count in ("caltech36", 500), ("gmission", 200), ("geometric:weights=edge", 2000):
        yield _quality_row(spec, [(Problem(spec, free_disposal=False), count)], "learned-v1", PRICED[:2])
    yield _quality_row(MARKET, [(Problem(MARKET, free_disposal=False), 500)], "greedy")
    instances = generated.instances_of(generated.ORDERED)
    for kind in generated.ORDERED:
        runs = [(own.problem(), own.episodes) for own in instances if own.name.startswith(f"{kind.name}/")]
        yield _quality_row(kind.spec, runs, "optimal-online")
    (days,) = public.bikeshare_instances()
    yield _quality_row("bikeshare, held-out days", [(days.problem(), days.episodes)], "greedy", weeks=True)


def price_quality(cpp):
    title = "Ratios without disposal, each with its lead over the rival and a paired 95% interval"
    print_table(title, ["problem", "rival", *PRICED], _quality_rows())


def ceilings(cpp, count=2000):
    def row(spec):
        problem = Problem(spec, free_disposal=False)
        episodes, ceiling = problem.arrivals.draw(episode_key(0), 0, count), ceiling_of(problem, 0, osm_gym.make_policy)
        yield from (spec, ceiling.method)
        for totals in ceiling.bounds(episodes), _rewards("mean-field", problem, episodes):
            ratio = statistics.ratio(totals[None], problem.hindsight.optima(episodes))
            yield f"{ratio.value:.4f} ± {ratio.high - ratio.value:.4f}"

    specs = ["geometric:n=12,weights=edge", "geometric:weights=edge", "erdos-renyi:n=200,load=2,weights=edge"]
    print_table(
        "Ceilings without disposal",
        ["graph", "method", "ceiling", "mean-field"],
        map(row, [*specs, MARKET, "power-law:n=100"]),
    )
