from osm_gym.evaluation.paper import reproduce

from helpers import needs_data

pytestmark = needs_data

TOLERANCES = dict.fromkeys(["regularized-greedy", "stochastic-swor", "poisson-ocs", "min-degree", "ranking"], 0.003)
TOLERANCES |= {
    "balance-swor": 0.003,
    "balance-ocs": 0.003,
    "top-half": 0.01,
    "correlated-sampling": 0.01,
    "manshadi": 0.01,
}


# The authors' code rebalances only one side of the cut; see docs/reproduction.md.
KNOWN_MISSES = {("ce-gn", "bahmani-kapralov"), ("ce-pg", "bahmani-kapralov")}


def misses(figures):
    return {(f.graph, f.policy) for f in figures if abs(f.ours - f.published) > TOLERANCES.get(f.policy, 0.02)}


def test_experiment_1():
    figures = reproduce(1, episodes=1_000)
    assert len(figures) == 96
    assert misses(figures) == KNOWN_MISSES


def test_experiment_2():
    # The authors' Correlated Sampling acts as Manshadi's rule; see docs/reproduction.md.
    figures = [figure for figure in reproduce(2) if figure.reference == "monte-carlo"]
    assert len(figures) == 20 and misses(figures) == {("lp-blend", "correlated-sampling")}


def test_experiment_3_for_the_policy_that_needs_only_one_run():
    figures = reproduce(3, policies=["min-degree"], runs=1)
    assert len(figures) == 6 and all(abs(figure.ours - figure.published) <= 0.01 for figure in figures)
