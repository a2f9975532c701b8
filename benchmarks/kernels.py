"""The policies, the optima and the LP, each on one core."""

from functools import partial

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csgraph, eye_array, hstack, kron
from scipy.stats import sem
from timing import LARGE, medians, print_table

import osm_gym
from osm_gym.engine.problem import Problem
from osm_gym.engine.rollout import Rollout
from osm_gym.graphs.datasets.catalogue import CATALOGUE
from osm_gym.registry import registered

SLOW = ("learned", "least-demand", "mean-field", "adaptive-mean-field", "re-solve", "balanced-flow")


def _cell(seconds, cpp, graph, name):
    theirs = cpp.get(graph, {}).get(name)
    return f"{seconds * 1e6:,.0f}" + (f" ({theirs / seconds / 1e6:,.1f}×)" if theirs else "")


def policies(cpp):
    """Under the paper's protocol, which is what its C++ library runs."""
    problems = {graph: Problem(graph, arrivals="fixed", reference="monte-carlo", ties="listed") for graph in LARGE}

    def row(name):
        for graph, problem in problems.items():
            count = 5 if name.startswith(SLOW) else 200
            episodes = problem.arrivals.draw(0, 0, count)
            if name != "optimum" and osm_gym.make_policy(name).checked_objection(problem):
                yield ""
                continue
            if name == "optimum":
                play = partial(problem.hindsight.optima, episodes)
            else:
                play = partial(Rollout(osm_gym.make_policy(name), problem, 0).play, episodes, 0)
            yield _cell(medians(play)[0] / count, cpp, graph, name)

    running = [name for name in registered() if not osm_gym.make_policy(name).checked_objection(problems["caltech36"])]
    names = ["optimum", *running]
    print_table("µs per episode (and against the C++)", ["", *LARGE], ([name, *row(name)] for name in names))


def inside_compare(cpp):
    """The paper's two algorithms as `compare` times them, with its default rules and on all the cores."""

    def row(graph):
        result = osm_gym.compare(graph, ["regularized-greedy", "stochastic-swor"], progress=False)
        cells = result._summary.record.cells
        return graph, *(_cell(cell.seconds / len(cell.rewards), cpp, graph, cell.policy) for cell in cells)

    header = ["graph", "regularized-greedy", "stochastic-swor"]
    print_table("µs per episode inside compare (and against the C++)", header, map(row, ("caltech36", "mbeaflw")))


def _playing(policy, problem, count):
    return partial(Rollout(osm_gym.make_policy(policy), problem, 0).play, problem.arrivals.draw(0, 0, count), 0)


def weighted_greedy(_):
    """Regularized Greedy on gmission, beside the hindsight optimum of the same episodes."""

    def row(disposal):
        problem, count = Problem("gmission", free_disposal=disposal), 20
        optima = partial(problem.hindsight.optima, problem.arrivals.draw(0, 0, count))
        policy, optimum = medians(_playing("regularized-greedy", problem, count), optima)
        return disposal, f"{policy / count * 1e3:.1f}", f"{optimum / count * 1e3:.1f}", f"{policy / optimum:.1f}×"

    header = ["free disposal", "policy", "optimum", "ratio"]
    print_table("Regularized Greedy on gmission, ms per episode", header, map(row, (True, False)))


def safe(_):
    """What the guard costs the learned policies, in reward and in time."""

    def row(name, graph):
        problem, names = Problem(graph), (name, f"{name}+safe")
        plain, guarded = (_playing(one, problem, 200)() for one in names)
        lost = (plain.rewards - guarded.rewards) / problem.hindsight.optima(problem.arrivals.draw(0, 0, 200)).mean()
        overruled = guarded.overruled.mean() / problem.graph.rates.sum()
        seconds = medians(*(_playing(one, problem, 10) for one in names))
        loss = f"{lost.mean():.5f} ± {1.96 * sem(lost):.5f}"
        return name, graph, loss, f"{overruled:.3%}", f"{seconds[1] / seconds[0]:.2f}×"

    rows = (row(name, graph) for name in ("learned", "learned-v1") for graph in LARGE)
    print_table("+safe, 200 episodes", ["policy", "graph", "ratio lost", "arrivals overruled", "time"], rows)


def _scipy_solvers(graph, matrices):
    if not graph.weighted:
        return [lambda: [csgraph.maximum_bipartite_matching(matrix) for matrix in matrices]]
    dense, top = [matrix.toarray() for matrix in matrices], graph.weights.max() + 1
    # The sparse solver needs a full matching, so each arrival also gets a vertex of its own that stands for a skip.
    padded = [hstack([top * (m > 0) - m, top * eye_array(m.shape[0])], format="csr") for m in matrices]
    return [
        lambda: [linear_sum_assignment(matrix, maximize=True) for matrix in dense],
        lambda: [csgraph.min_weight_full_bipartite_matching(matrix) for matrix in padded],
    ]


def optima(_):
    def row(name):
        problem, count = Problem(name), 10 if name == "gmission" else 100
        episodes, weights = problem.arrivals.draw(0, 0, count), problem.graph.weights
        matrices = [weights[episodes.episode(k).types] for k in range(count)]
        ours, *theirs = medians(partial(problem.hindsight.optima, episodes), *_scipy_solvers(problem.graph, matrices))
        return name, f"{ours / count * 1e6:,.0f}", f"{min(theirs) / count * 1e6:,.0f}", f"{min(theirs) / ours:.1f}×"

    def layered(layers):
        graph = osm_gym.TypeGraph.from_matrix(kron(eye_array(layers) + eye_array(layers, k=1), np.ones((3, 3))))
        problem = Problem(graph, arrivals=[*range(3 * layers), 0, 1, 2])
        (seconds,) = medians(partial(problem.hindsight.optima, problem.arrivals.draw(0, 0, 1)))
        return f"{graph.n_edges:,}", f"{seconds * 1e6:,.0f}"

    print_table("Hindsight optimum, µs per episode", ["graph", "ours", "SciPy's faster", "ratio"], map(row, CATALOGUE))
    print_table("Hindsight optimum on layered graphs", ["edges", "µs"], map(layered, (12, 120, 1_200, 12_000)))


def lp(_):
    def row(name):
        solve = partial(osm_gym.natural_lp, osm_gym.load_graph(name), 1e-4 if name == "gmission" else 1e-6)
        return name, f"{solve().gap:.1e}", f"{medians(solve, repeats=3)[0]:.2f}"

    print_table("Natural LP", ["graph", "gap", "seconds"], map(row, [*LARGE, "gmission"]))


def networks(_):
    """The shipped network that reads only the observation, beside the paper's algorithm."""
    problems = {graph: Problem(graph) for graph in ("default", *LARGE)}
    problems |= {
        "weighted": Problem("geometric:n=100,weights=edge", free_disposal=False),
        "dense and weighted": Problem("erdos-renyi:n=500,degree=50,weights=edge"),
        "ordered": Problem("magnolia", arrivals="ordered", free_disposal=False),
        "market": Problem("geometric:n=25,types=50,degree=5,capacity=12,periods=12,weights=edge", free_disposal=False),
    }

    def row(problem):
        count = int(100_000 / problem.arrivals.mean_length)
        times = medians(*(_playing(name, problem, count) for name in ("ppo", "regularized-greedy")))
        return *(f"{seconds * 10:.2f}" for seconds in times), f"{times[0] / times[1]:.1f}"

    rows = ((name, *row(problem)) for name, problem in problems.items())
    print_table("µs per decision", ["", "ppo", "regularized-greedy", "ratio"], rows)
