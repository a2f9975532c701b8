import json
import shlex

import numpy as np
import pytest

import osm_gym
from osm_gym import InputError, worst_case
from osm_gym.authoring import Proof
from osm_gym.engine.traits import FRACTIONAL_RATES
from osm_gym.evaluation.search.stages import Trial

Greedy = type(osm_gym.make_policy("greedy"))


def ratio(found):
    return found.result.rows[0]["ratio"]


def freezes_at_three_choices(observation):
    gains = observation["gain"]
    return len(gains) if np.count_nonzero(gains) in (0, 3) else gains.argmax()


def takes_the_lightest(observations):
    gains = observations["gain"]
    return np.where(gains.any(axis=1), np.where(gains > 0, gains, np.inf).argmin(axis=1), gains.shape[1])


class UsesEachVertexOnce:
    def reset(self, problem):
        self.unused = np.ones(problem.graph.n_offline, bool)

    def __call__(self, observation):
        gains = observation["gain"] * self.unused
        if not gains.any():
            return len(gains)
        self.unused[choice := gains.argmax()] = False
        return choice


def test_it_finds_a_flaw_that_needs_one_degree_and_simplifies_the_graph():
    found = worst_case(freezes_at_three_choices, tries=60)
    assert ratio(found) < 0.05 and set(found.graph.degrees) == {3} and not found.graph.weighted


def test_it_finds_a_flaw_that_needs_capacities():
    assert ratio(worst_case(UsesEachVertexOnce(), capacities=True, tries=10)) < 0.2


def test_it_finds_a_flaw_that_needs_periods():
    def skips_early(observations):
        gains = observations["gain"]
        return np.where(gains.any(axis=1) & (observations["time"][:, 0] > 0.25), gains.argmax(axis=1), gains.shape[1])

    found = worst_case(osm_gym.on_env(skips_early, batched=True), periods=True, tries=10)
    assert found.graph.periods == 4 and ratio(found) < 0.4
    assert "Its rates over the periods are as" in repr(found) and "--periods" in found._report.command


def test_it_finds_a_loss_to_another_policy():
    found = worst_case(osm_gym.on_env(takes_the_lightest, batched=True), against="greedy", weights="vertex", tries=40)
    loss = found.result.difference("greedy", "takes_the_lightest")
    assert loss.low > 0.4 and found.graph.vertex_weighted
    assert repr(found).startswith(f"Largest loss found of takes_the_lightest to greedy: {loss.value:.4f} ± ")


def test_a_search_for_a_loss_does_not_settle_where_the_policies_act_alike():
    found = worst_case("stochastic-swor", against="suggested-matching", tries=60)
    assert (found.result.rewards("stochastic-swor") != found.result.rewards("suggested-matching")).any()
    assert repr(found).startswith("No loss of stochastic-swor to suggested-matching was found")


def test_disposal_decides_whether_greedy_has_a_floor():
    without, kept = (worst_case("greedy", weights="edge", free_disposal=rule, tries=100) for rule in (False, True))
    assert ratio(without) < 0.2 and 0.5 < ratio(kept) < 0.87
    figures = [found._report.as_document()["worst_case"] for found in (without, kept)]
    assert [(one["proven_floor"], one["known_limit"]) for one in figures] == [(None, 0.703), (0.5, 0.8206)]


def test_a_ratio_below_a_proven_floor_is_flagged_everywhere(tmp_path):
    class Boaster(Greedy):
        name = "<b>boaster"
        proofs = (Proof(0.95, arrivals="any"),)

    with pytest.warns(RuntimeWarning, match="BELOW A PROVEN FLOOR: <b>boaster"):
        found = worst_case(Boaster(), tries=10)
    for name in ("report.html", "report.json"):
        found.save(tmp_path / name)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert repr(found).startswith("BELOW") and 'role="alert">BELOW' in page and "<b>" not in page
    assert json.loads((tmp_path / "report.json").read_text())["worst_case"]["below_proven_floor"]


def test_it_keeps_to_the_graphs_that_a_policy_accepts():
    class Fussy(Greedy):
        supports = Greedy.supports - {FRACTIONAL_RATES}
        most = 6

        def objection(self, problem):
            return "it has too many vertices." if problem.graph.n_offline > self.most else None

    found = worst_case(Fussy, tries=100)
    assert found.graph.n_offline <= 6 and (found.graph.rates == 1).all() and ratio(found) < 0.93
    Fussy.most = 0
    with pytest.raises(InputError, match=r"No graph of this kind.*too many vertices"):
        worst_case(Fussy, tries=10)


@pytest.mark.parametrize("rules", [{"arrivals": "ordered"}, {"arrivals": "permutation"}, {"arrivals": "fixed"}])
def test_other_arrival_models(rules):
    found = worst_case("stochastic-swor", tries=10, **rules)
    assert ratio(found) < 0.96 and f"{rules['arrivals']} arrivals" in repr(found)


def test_the_answer_follows_the_seed_and_not_the_cores():
    one, many, other = (
        worst_case("stochastic-swor", weights="vertex", tries=30, seed=seed, jobs=jobs)
        for seed, jobs in ((1, 1), (1, 3), (2, 3))
    )
    assert repr(one) == repr(many) and one.graph == many.graph != other.graph


def test_the_reported_episodes_are_not_those_of_the_search(monkeypatch):
    seen, play = [], Trial.play
    monkeypatch.setattr(Trial, "play", lambda trial, *rest: (play(trial, *rest), seen.append(trial)))
    found = worst_case("greedy", tries=10)
    searched = [trial.optima.astype(int).tobytes() for trial in seen if trial.problem.graph == found.graph]
    assert searched and not any(found.result.optima()[:12].astype(int).tobytes() in optima for optima in searched)


def test_the_command_saves_a_graph_on_which_compare_gives_the_same_figure(cli, tmp_path):
    graph, stored, page = (tmp_path / name for name in ("worst.osmg", "worst.json", "worst.html"))
    flags = "--weights", "edge", "--no-free-disposal", "--capacities", "--tries", 20, "--seed", 3, "--json"
    code, out, _ = cli("worst-case", "greedy", *flags, "--save-graph", graph, "--out", stored, "--out", page)
    (row,), found = json.loads(out)["results"], json.loads(out)["worst_case"]
    again = cli("compare", graph, "-p", "greedy", "--no-free-disposal", "--episodes", row["episodes"], *flags[-3:])
    assert code == 0 and json.loads(again[1])["results"][0]["ratio"] == found["ratio"]
    assert osm_gym.load_result(stored).rows[0]["ci95"] == found["ci95"]
    assert page.read_text("utf-8").count("<rect") >= len(found["description"])
    text = cli(*shlex.split(found["command"])[1:])[1]
    assert f"{found['ratio']:.4f}" in text and "upper bound on its competitive ratio" in text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"policy": "all"}, "one policy"),
        ({"policy": "gredy"}, "Did you mean 'greedy'"),
        ({"against": "greedy"}, "cannot lose to itself"),
        ({"weights": "edges"}, "Did you mean 'edge'"),
        ({"capacities": 3}, "True or False"),
        ({"tries": 0}, "tries must be"),
        ({"seed": -1}, "seed must be"),
        ({"jobs": 0}, "jobs must be"),
        ({"true_rates": [1, 2]}, "makes its own graphs"),
        ({"arrivals": [[0, 1]]}, "makes its own graphs"),
        ({"arrivals": "manhattan-test"}, "makes its own graphs"),
        ({"periods": True, "arrivals": "ordered"}, "no periods"),
        ({"disposal": False}, "Did you mean 'free_disposal'"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        worst_case(**{"policy": "greedy"} | arguments)


def test_the_command_checks_its_files_before_it_searches(cli, tmp_path, monkeypatch):
    monkeypatch.delattr("osm_gym.worst_cases.worst_case")
    for flags in (("--out", tmp_path / "report.docx"), ("--save-graph", tmp_path / "absent" / "worst.osmg")):
        code, _, err = cli("worst-case", "greedy", *flags)
        assert code == 2 and flags[1].name in err
