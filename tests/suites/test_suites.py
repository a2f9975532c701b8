import numpy as np
import pytest

from osm_gym import InputError, load_suite
from osm_gym.suites import fleets
from osm_gym.suites.named import SUITES, suite_named

from helpers import needs_data

# Published figures rest on these. A change that moves one needs a new suite, not a new value here.
FINGERPRINTS = {
    "paper-v1": "80cdbb9f777ed58c3cc09dbc71d7101b",
    "weighted-v1": "2ceb76dcf8a0cdc457797ad56d5b8402",
    "ordered-v1": "8ed72a662230cac37791f1254a2a6d91",
    "markets-v1": "4b921b672d3fcb1c5f06680655c0ce51",
    "bikeshare-v1": "3a4427c93c966e1c16a52bdfa0de42d4",
    "fleets-v1": "539c494a5f591ff49cc8b8160cec9cdd",
    "fleets-v2": "93dd206a02b0bb0dae80191ae43bc927",
    "adwords-v1": "0c10483db1a9e3205e3ba455e1d53d14",
    "hard-v1": "f1b3303d92f7e145f591cc16d434ce0a",
    "hard-v2": "99c7f61fd094ae9c94f1d97925135f52",
}
EVERY_SUITE = [
    pytest.param(suite, id=name, marks=[needs_data] * bool(suite.public_data)) for name, suite in SUITES.items()
]


@pytest.mark.parametrize("suite", EVERY_SUITE)
def test_instances_never_change(suite):
    names = [instance.name for instance in suite.instances()]
    assert suite.absent() is None and len(set(names)) == len(names)
    assert suite.fingerprint == FINGERPRINTS[suite.name]


def test_a_fingerprint_covers_all_that_decides_a_score():
    instance = next(each for each in SUITES["markets-v1"].instances() if each.name.startswith("misjudged"))
    graph, rules = instance.graph, instance.rules
    rule_changes = [
        {"true_rates": rules.true_rates * 1.001},
        {"noise": 0.1},
        {"free_disposal": True},
        {"arrivals": "fixed"},
    ]
    graph_changes = [{"capacities": 2}, {"rates": graph.period_rates[:, ::-1]}, {"weights": 1}]
    others = [instance._replace(rules=rules.replace(**change)) for change in rule_changes]
    others += [instance._replace(graph=graph.replace(**change)) for change in graph_changes]
    assert len({each.fingerprint for each in (instance, instance._replace(episodes=1), *others)}) == 9
    last_bit = graph.replace(weights=np.nextafter(graph.arrays.weight, 0))
    assert instance._replace(graph=last_bit).fingerprint == instance.fingerprint


@pytest.mark.parametrize("suite", [each for each in EVERY_SUITE if each.id != "bikeshare-v1"])
def test_training_is_on_other_graphs(suite):
    tested, rng = {instance.graph for instance in suite.instances()}, np.random.default_rng(0)
    problems = [suite.training_problem(rng) for _ in range(60)]
    trained = {problem.graph for problem in problems if problem.arrivals.log is None}  # A log has days to keep apart.
    assert len(trained) > 30 and not trained & tested


@needs_data
def test_no_worker_of_gmission_is_both_trained_and_tested_on():
    suite, rng = SUITES["weighted-v1"], np.random.default_rng(0)
    samples = {each.name: each.graph for each in suite.instances() if each.name.startswith(("corl", "gmission"))}
    assert samples["corl-30"].shape == (483, 10) and samples["corl-60"].rates.sum() == pytest.approx(60)
    trained = [suite.training_problem(rng).graph for _ in range(100)]
    workers = {label for graph in trained if "gmission" in graph.name for label in graph.offline_labels}
    assert workers and all(workers.isdisjoint(graph.offline_labels) for graph in samples.values())


@needs_data
def test_bikeshare_trains_on_the_days_before_its_test():
    suite = SUITES["bikeshare-v1"]
    (instance,), past = suite.instances(), suite.training_problem(np.random.default_rng(0)).arrivals.log
    assert (past.episode_names[-1], instance.rules.arrivals.episode_names[0]) == ("2014-08-31", "2014-09-01")
    assert instance.episodes == 122 and not instance.rules.arrivals.was_fitted(instance.graph)


@needs_data
@pytest.mark.parametrize(
    ("name", "days"),
    [("fleets-v1/bikeshare-fleet", 122), ("fleets-v1/manhattan", 20), ("fleets-v2/manhattan-dispatch", 20)],
)
def test_a_public_fleet_trains_on_other_days(name, days):
    part = load_suite(name)
    (instance,), past = part.instances(), part.training_problem(np.random.default_rng(0)).arrivals.log
    assert instance.episodes == days and set(past.episode_names).isdisjoint(instance.rules.arrivals.episode_names)


def test_a_fleets_fingerprint_covers_its_durations_and_destinations():
    instance = fleets.GENERATED[0].instance(0)
    graph = instance.graph
    changes = [{"durations": graph.durations * 1.001}, {"destinations": 0}]
    others = [instance._replace(graph=graph.replace(**change)) for change in changes]
    others.append(instance._replace(rules=instance.rules.replace(duration_law="exponential")))
    assert len({each.fingerprint for each in (instance, *others)}) == 4
    last_bit = graph.replace(durations=np.nextafter(graph.durations, 0))
    assert instance._replace(graph=last_bit).fingerprint == instance.fingerprint


def test_a_suite_says_why_its_data_is_absent(empty_cache, monkeypatch):
    def offline(entry):
        raise OSError("no network")

    monkeypatch.delenv("OSM_GYM_DATA", raising=False)
    monkeypatch.setattr("osm_gym.graphs.datasets.downloads._download", offline)
    reasons = {name: reason for name, suite in SUITES.items() if (reason := suite.absent())}
    assert set(reasons) == {"paper-v1", "weighted-v1", "bikeshare-v1", "fleets-v1", "fleets-v2"}
    assert all("no network" in reason and "OSM_GYM_DATA" in reason for reason in reasons.values())
    with pytest.raises(InputError, match="Did you mean 'paper-v1'"):
        suite_named("paper")
