from dataclasses import replace

import numpy as np
import pytest

from osm_gym.evaluation.search.space import SMALL, Space, complexity, simplifications
from osm_gym.graphs.generated import blocks
from osm_gym.graphs.generated.blocks import ALL, BlockModel
from osm_gym.reports.worst_case import sentences

MODEL = BlockModel([6, 4], [5, 2.5, 1], [[2, ALL], [1, 0], [0, 9]], [[1, 2], [3, 1], [1, 0.5]], [1, 3], [2, 1, 4])


def test_the_graph_and_the_words_are_those_of_the_model():
    graph = MODEL.graph()
    weights = graph.weights.toarray()
    assert graph.shape == (19, 10) and graph.n_edges == MODEL.n_edges
    assert graph.capacities.tolist() == [1] * 6 + [3] * 4
    assert graph.rates == pytest.approx([5 / 12] * 12 + [2.5 / 6] * 6 + [1])
    assert all(sorted(row[:6]) == [0, 0, 0, 0, 1, 1] and (row[6:] == 2).all() for row in weights[:12])
    assert (weights[12:18].sum(axis=0) == [3] * 6 + [0] * 4).all()  # Each vertex has one of these types to itself.
    assert weights[18].tolist() == [0] * 6 + [0.5] * 4
    assert sentences(MODEL) == [
        "Offline class A has 6 vertices; class B has 4 vertices of capacity 3.",
        "12 types, of total rate 5, each see 2 of A at weight 1, all of B at weight 2.",
        "6 types, of total rate 2.5, each see 1 of A at weight 3.",
        "1 type, of rate 1, sees all of B at weight 0.5.",
    ]
    assert MODEL.graph() == graph != replace(MODEL, seed=1).graph()


def test_rates_can_be_kept_to_chances_or_to_1():
    busy = replace(MODEL, rates=[30, 2.5, 3.5])
    chances = replace(busy, member_rates="at most 1").graph().rates
    assert chances.max() <= 1 and chances.sum() == pytest.approx(36)
    assert replace(busy, member_rates="exactly 1").graph().rates.tolist() == [1] * 36


def test_resizing_keeps_the_load_and_the_degrees():
    large = MODEL.resized(100)
    assert large.sizes.tolist() == [60, 40] and large.rates.tolist() == [50, 25, 10]
    assert large.actual_degrees.tolist() == [[2, 40], [1, 0], [0, 9]]


def test_the_heavy_types_of_the_0_703_instance_are_worth_0_94_a_vertex():
    graph = blocks.huang_shu_yan(100).graph()
    heavy = graph.weights.toarray() > 1
    assert (heavy.sum(axis=0) == 1).all()
    assert graph.rates @ (graph.weights.toarray() * heavy) == pytest.approx(0.94)


@pytest.mark.parametrize("weights", ["none", "vertex", "edge"])
@pytest.mark.parametrize(("capacities", "periods"), [(False, False), (True, False), (False, True)])
def test_changes_reach_all_of_the_kind_of_problem_and_never_leave_it(weights, capacities, periods):
    space, rng, graphs = Space(weights, capacities, periods), np.random.default_rng(0), []
    for size in (1, 5, 30):
        model = next(filter(None, (space.random_model(size, rng) for _ in range(20))))
        for _ in range(40):
            before = str(model)
            child = space.changed(model, rng) or model
            assert str(model) == before and (child.n_offline <= SMALL) == (size <= SMALL)
            graphs.append((model := child).graph())
        assert all(complexity(simpler) < complexity(model) for simpler in simplifications(model))
        graphs += [simpler.graph() for simpler in simplifications(model)]
    assert any(graph.weighted for graph in graphs) == (weights != "none")
    assert any(not graph.vertex_weighted for graph in graphs) == (weights == "edge")
    assert any(not graph.unit_capacities for graph in graphs) == capacities
    assert any(graph.periods > 1 for graph in graphs) == periods


def test_a_class_of_types_comes_in_the_proportions_of_its_profile():
    model = BlockModel([3], [8, 2], [[ALL], [ALL]], profiles=[[3, 1], [0, 5]])
    assert model.graph().period_rates.tolist() == [[6, 2], [0, 2]]
