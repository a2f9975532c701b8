import numpy as np
import pytest
from scipy.sparse import csgraph

from osm_gym import InputError, load_graph
from osm_gym.graphs.generators import FAMILIES

from helpers import assert_frequencies


@pytest.mark.parametrize("family", FAMILIES)
def test_options_leave_the_edges_alone(family):
    plain, rich = load_graph(f"{family}:n=30"), load_graph(f"{family}:n=30,rates=uneven,weights=edge")
    assert plain == load_graph(f"{family}:n=30,seed=0")
    assert ((plain.weights > 0) != (rich.weights > 0)).nnz == 0
    assert plain.rates.sum() == pytest.approx(30) == rich.rates.sum()
    assert rich.rates.std() > 0 and not rich.vertex_weighted and not plain.weighted
    vertex = load_graph(f"{family}:n=30,weights=vertex")
    assert vertex.weighted and vertex.vertex_weighted
    assert rich != load_graph(f"{family}:n=30,rates=uneven,weights=edge,seed=1")


def test_degrees_follow_their_definitions():
    assert load_graph("erdos-renyi:n=3000,degree=4.9").degrees.mean() == pytest.approx(4.9, abs=0.2)
    assert set(load_graph("left-regular:degree=3").degrees) == {3}
    assert load_graph("power-law:n=3000").degrees.max() > 5 * load_graph("erdos-renyi:n=3000").degrees.max()
    assert (load_graph("upper-triangular:n=4").weights.toarray() == np.triu(np.ones((4, 4)))).all()
    hard = load_graph("manshadi-hard:n=50,types=1000").degrees
    assert [np.mean(hard == degree) for degree in (2, 3, 50)] == pytest.approx([0.405, 0.405, 0.19])
    soliton = np.minimum(load_graph("soliton-hard:n=50,types=5000").degrees, 6)
    assert_frequencies(soliton, {d: 1 / (d * (d - 1)) for d in range(2, 6)} | {6: 1 / 5})


def test_six_cycles_are_disjoint_cycles():
    weights = load_graph("six-cycles:n=12").weights
    assert set(weights.sum(axis=0)) == set(weights.sum(axis=1)) == {2}
    assert csgraph.connected_components(weights @ weights.T)[0] == 4


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("erdos-reny:n=5", "Did you mean 'erdos-renyi'"),
        ("caltec36", "Did you mean 'caltech36'"),
        ("erdos-renyi:degre=3", "Did you mean 'degree'"),
        ("erdos-renyi:n=x", "whole number"),
        ("erdos-renyi:degree=nan", "finite"),
        ("erdos-renyi:n=1000000000000", "over the limit"),
        ("upper-triangular:n=1000000", "over the limit"),
        ("geometric:load=1e30", "over the limit"),
        ("six-cycles:n=4", "multiple of 3"),
        ("missing/file.csv", "does not exist"),
    ],
)
def test_bad_specs(spec, message):
    with pytest.raises(InputError, match=message):
        load_graph(spec)
