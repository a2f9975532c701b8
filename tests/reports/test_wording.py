import dataclasses

from osm_gym import make_policy
from osm_gym.engine.problem import Problem
from osm_gym.evaluation.results.record_file import read_record
from osm_gym.evaluation.results.summary import Summary
from osm_gym.reports import page, remarks, wording
from osm_gym.reports.latex import as_latex
from osm_gym.reports.markdown import as_markdown

from helpers import SAMPLES

RECORD = read_record(SAMPLES / "result-format-4.json")


def with_copies(changes):
    """Return the sample with a copy of its graph for each dict, which gives the changes to ranking's cell there."""
    graphs = [dataclasses.replace(RECORD.graphs[0], name=str(at)) for at in range(len(changes))]
    cells = [
        dataclasses.replace(cell, graph=str(at), **(own if cell.policy == "ranking" else {}))
        for at, own in enumerate(changes)
        for cell in RECORD.cells
    ]
    return dataclasses.replace(RECORD, graphs=graphs, cells=cells)


def test_a_hand_over_has_a_mark_of_its_own(monkeypatch):
    policy = make_policy("bid-price")
    problem = Problem("erdos-renyi:n=8")
    monkeypatch.setattr(policy, "replacement", lambda problem: policy.rivals(problem)[0])
    summary = Summary(with_copies([{"extension": policy.extension(problem)}]))
    text = as_markdown(summary)
    assert "| ranking ‡ |" in text and "‡ marks a policy that lost a trial" in text and "†" not in text
    assert r"^{\ddagger}$" in as_latex(summary, "r") and "‡</small>" in page.notebook_table(summary)


def test_a_pool_gives_every_note_with_its_number_of_graphs():
    record = with_copies([{"extension": "hops"}, {}, {"extension": "skips"}, {"extension": "skips"}])
    (pool,) = Summary(dataclasses.replace(record, settings=dataclasses.replace(record.settings, pooled=True))).shown
    assert remarks.notes(pool) == ["† ranking (on 1 of 4 graphs) hops.", "† ranking (on 2 of 4 graphs) skips."]


def test_the_headline_names_no_winner_of_a_tie():
    summary = Summary(with_copies([{}, {"rewards": RECORD.graphs[0].optima}]))
    assert page._headline(summary) == "No policy has the highest ratio on more than 1 of 2 graphs"


def test_a_released_fleet_keeps_its_mean_trip():
    (graph,) = read_record(SAMPLES / "result-format-3.json").graphs
    assert "after 105 minutes on average" in wording.description(graph)
