import numpy as np
import pytest
from scipy.sparse import csgraph

from osm_gym import InputError, load_graph
from osm_gym.graphs.generated.families import FAMILIES
from osm_gym.graphs.generated.specs import expand_seeds

from helpers import assert_frequencies


@pytest.mark.parametrize("family", sorted(FAMILIES.keys() - {"yan-hard", "magnolia", "city", "wards", "adwords"}))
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
        ("yan-hard:n=3", "even n"),
        ("magnolia:density=2", "at most 1"),
        ("magnolia:load=2", "rates=even"),
        ("geometric:capacity=0", "whole number from 1"),
        ("geometric:capacity=10000000,load=0.001", "places in all"),
        ("geometric:n=100000,periods=1000", "fewer periods"),
        ("geometric:seed=3..5", "Give one seed, as in geometric:seed=3"),
        ("geometric:seed=5..3", "count upwards"),
        ("geometric:seed=0..99999999", "at most 10,000 seeds"),
        ("geometric:seed=0..x", "whole number"),
        ("missing/file.csv", "does not exist"),
    ],
)
def test_bad_specs(spec, message):
    with pytest.raises(InputError, match=message):
        load_graph(spec)


def test_the_default_graph_is_the_released_one():
    assert load_graph().fingerprint == "1c7106520ea72bea3acb073edffe350b"


@pytest.mark.parametrize("family", sorted(FAMILIES.keys() - {"city", "wards", "adwords"}))
def test_capacity_scales_the_rates_and_periods_spread_them(family):
    spec = f"{family}:n=12,rates=uneven,load=1.5"
    plain, market = load_graph(spec), load_graph(f"{spec},capacity=4,periods=12")
    assert (plain.weights != market.weights).nnz == 0
    assert market.rates == pytest.approx(4 * plain.rates)
    assert set(market.capacities) == {4} and market.rates.sum() == pytest.approx(1.5 * 48)
    assert market.periods == 12 and len(set(market.period_rates.argmax(axis=1))) > 2


def test_yans_instance():
    graph = load_graph("yan-hard")
    assert graph.weights.toarray().tolist() == [[3.40216, 0], [0, 3.40216], [1, 1]]
    assert graph.rates == pytest.approx([1 - np.log(2), 1 - np.log(2), 2 * np.log(2)])
    assert (load_graph("yan-hard:n=6").weights.toarray() == np.kron(np.eye(3), graph.weights.toarray())).all()


@pytest.mark.parametrize("rng", ["numpy", "frozen"])
def test_magnolia_draws_uniform_chances_and_weights(rng):
    assert load_graph(f"magnolia:rng={rng}").shape == (30, 10)
    graph = load_graph(f"magnolia:types=2000,density=0.25,rng={rng}")
    assert graph.degrees.mean() == pytest.approx(2.5, abs=0.15)
    for values in (graph.rates, graph.weights.data):
        assert_frequencies(np.ceil(4 * values), dict.fromkeys([1, 2, 3, 4], 0.25))


def test_a_range_of_seeds_includes_both_ends():
    assert expand_seeds("geometric:seed=8..10,n=5") == [f"geometric:seed={seed},n=5" for seed in (8, 9, 10)]
    for source in ("geometric:seed=3", "../a,seed=1..2", None):
        assert expand_seeds(source) == [source]


@pytest.mark.parametrize("family", ["city", "wards"])
@pytest.mark.parametrize("rng", ["numpy", "frozen"])
def test_a_fleets_load_is_the_share_that_demand_would_keep_busy(family, rng):
    fleet = load_graph(f"{family}:n=8,capacity=3,load=0.8,duration=0.02,rng={rng}")
    assert fleet.rates @ fleet.durations == pytest.approx(0.8 * 24)
    assert fleet.rates.sum() == pytest.approx(0.8 * 24 / 0.02)
    assert (set(fleet.destinations) == {None}) == (family == "wards")


def test_a_citys_tide_turns_at_noon():
    city = load_graph("city")
    trips = city.period_rates.reshape(20, 20, 2, 12).sum(axis=3)
    morning, evening = (trips.sum(axis=0) - trips.sum(axis=1)).T
    assert morning == pytest.approx(-evening) and morning.max() > city.capacities.max()
    assert (city.type_labels[23], city.destinations[23]) == ("1 -> 3", "3")
    assert np.ptp(load_graph("city:tide=0").period_rates, axis=1).max() == 0
