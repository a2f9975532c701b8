"""Tests of `osm-gym train` on a fleet, and of the file that it saves."""

import json
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import osm_gym
from osm_gym import InputError, TypeGraph
from osm_gym.authoring import Problem
from osm_gym.engine.rollout import Rollout
from osm_gym.models.fleets.prices import evolution, learning, settings
from osm_gym.models.scorer import load_saved, save_table
from osm_gym.suites.named import SUITES

from helpers import SAMPLES, needs_data
from small_fleets import random_fleet

SAMPLE = SAMPLES / "policy-format-3.json"


def rewards(policy, problem, episodes):
    return Rollout(osm_gym.make_policy(policy), problem, 0).play(episodes, 0).rewards


@pytest.fixture
def briefly(monkeypatch):
    monkeypatch.setattr(evolution, "_MAX_TUNING_ROUNDS", 12)
    monkeypatch.setattr(settings, "_MAX_SAMPLES", 5)
    monkeypatch.setattr(learning, "_BATCH_WORK", 2_000)
    monkeypatch.setattr(learning, "_MAX_POOL", 200)


def test_learning_beats_the_table_that_it_starts_from_and_sampled_prices(cli, tmp_path):
    graph, out, curve = "city:n=6,degree=2,capacity=3,seed=2", tmp_path / "mine.json", tmp_path / "curve.csv"
    assert cli("train", graph, "--out", out, "--steps", 60_000_000, "--log", curve)[0] == 0
    steps, model, greedy = np.loadtxt(curve, delimiter=",", skiprows=1).T
    assert (steps[0], steps[-1]) == (0, 60_000_000) and model[-1] > model[0] > greedy[0]
    problem = Problem(graph)
    episodes = problem.arrivals.draw(0, 0, 4_000)
    lead = rewards(out, problem, episodes) - rewards("sampled-prices", problem, episodes)
    assert lead.mean() > 4 * stats.sem(lead)


def test_the_seed_decides_the_table_and_the_threads_do_not(briefly):
    def prices(seed, jobs):
        return learning.learn_table(Problem(random_fleet(0), jobs=jobs), 100_000, seed, lambda *_: None).prices.tolist()

    assert prices(0, 1) == prices(0, 3) != prices(1, 1)


def write_trips(path, later_seed):
    """Write a log of ten days, of which the last four depend on the seed."""
    rows = ["began,from,to,seconds"]
    for day in range(1, 11):
        rng = np.random.default_rng([day, later_seed * (day > 6)])
        for minute in np.sort(rng.integers(0, 1440, 40)):
            origin, destination = rng.choice(["a", "b", "c"], 2)
            rows.append(
                f"2031-05-{day:02} {minute // 60:02}:{minute % 60:02},{origin},{destination},{rng.integers(9000)}"
            )
    path.write_text("\n".join(rows))


def test_with_fit_until_no_later_day_matters(briefly, cli, tmp_path):
    zones, trips, out = tmp_path / "zones.csv", tmp_path / "trips.csv", tmp_path / "mine.json"
    zones.write_text("type,offline,weight\na,a,1\na,b,0.5\nb,b,1\nc,c,1\nc,b,0.6\n")
    columns = "--time-column", "began", "--type-column", "from", "--destination-column", "to"
    command = "train", zones, "--arrival-log", trips, *columns, "--duration-column", "seconds", "--steps", 50_000

    def trained(later_seed, until):
        write_trips(trips, later_seed)
        code, _, err = cli(*command, "--out", out, "--fit-until", until)
        assert code == 0, err
        return json.loads(out.read_text())["table"]

    assert trained(1, "2031-05-07") == trained(2, "2031-05-07")
    assert trained(1, "2031-05-08") != trained(2, "2031-05-08")


def test_mixed_days_keep_the_logs_trips_and_its_quiet_and_busy_days():
    lengths = [10, 100] * 20
    rng = np.random.default_rng(0)
    times = np.concatenate([np.sort(rng.random(length)) for length in lengths])
    types = np.repeat([0, 1] * 20, lengths).astype(np.uint32)
    log = osm_gym.ArrivalLog(("0", "1"), np.cumsum([0, *lengths]), types, times, durations=times / 10)
    mixed = learning.training_episodes(Problem(TypeGraph.from_matrix([[1], [1]], durations=1), arrivals=log), 0)
    counts = np.diff(mixed.start)
    np.testing.assert_allclose(mixed.durations, mixed.times / 10, rtol=1e-6)  # pytest.approx is slow on a million.
    assert len(np.unique(counts)) > 50
    assert counts.mean() == pytest.approx(55, rel=0.03) and np.mean((counts < 25) | (counts > 70)) > 0.8


def test_it_needs_no_pytorch(tmp_path):
    code = (
        "import sys; sys.modules['torch'] = None; "
        "from osm_gym.models.fleets.prices import evolution; evolution._MAX_TUNING_ROUNDS = 12; "
        "from osm_gym.cli.main import main; main()"
    )
    command = [sys.executable, "-c", code, "train", "city:n=3", "--steps", "1", "--out", tmp_path / "mine.json"]
    assert subprocess.run(command, capture_output=True, check=False).returncode == 0
    assert load_saved(tmp_path / "mine.json").vertices == ("0", "1", "2")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["city", "wards"], "one graph"),
        (["city", "--reward", "regret"], "Leave out --features and --reward"),
        (["city", "--out", "model.zip"], "no model"),
        (["city", "--steps", 0], "steps"),
        (["--suite", "fleets-v1"], "one graph"),
    ],
)
def test_train_refuses_what_a_fleet_has_no_use_for(cli, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    code, _, err = cli("train", "--out", "mine.json", *arguments)
    assert code != 0 and message in " ".join(err.split()) and not list(tmp_path.iterdir())


def test_the_stored_sample_opens_whole_and_plays_as_it_did(tmp_path):
    save_table(load_saved(SAMPLE), tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == SAMPLE.read_bytes()
    problem = Problem(random_fleet(0, "away"))
    assert rewards(SAMPLE, problem, problem.arrivals.draw(0, 0, 200)).sum() == 2869


def test_a_table_follows_the_labels_of_its_vertices():
    graph, order = random_fleet(0, "away"), [2, 0, 3, 1]

    def rebuilt(labels):
        weights, capacities = graph.weights.toarray()[:, order], graph.capacities[order]
        returns = {"durations": graph.durations, "destinations": graph.destinations}
        return Problem(
            TypeGraph.from_matrix(weights, graph.rates, capacities=capacities, offline_labels=labels, **returns)
        )

    episodes, policy = Problem(graph).arrivals.draw(0, 0, 100), osm_gym.make_policy(SAMPLE)
    assert (
        rewards(SAMPLE, rebuilt(list("cadb")), episodes).tolist() == rewards(SAMPLE, Problem(graph), episodes).tolist()
    )
    assert policy.extension(Problem(graph)) is None and "other edges" in policy.extension(Problem(random_fleet(1)))
    with pytest.raises(InputError, match=r"no price for 'e'.*osm-gym train"):
        rewards(SAMPLE, rebuilt(list("caeb")), episodes)


@pytest.mark.parametrize(
    "damage",
    [
        {"times": []},
        {"times": [0, 1]},
        {"prices": 3},
        {"vertices": list("aabc")},
        {"substitutes": [[0, 1, 2, 9], [1, 1, 1, 1], [2, 1, 1, 1], [3, 1, 1, 1]]},
        {"substitutes": [[], [], [], []], "substitute_weights": [[], [], [], []]},
        {"response": [float("nan")] * 25},
        {"shape": {"exponent": 1}},
        {"shape": {"exponent": 1, "half_nearby": 1, "coming": -9, "coming_time": 1, "forgetting_time": 1}},
    ],
    ids=str,
)
def test_a_damaged_table_is_refused(tmp_path, damage):
    document = json.loads(SAMPLE.read_text())
    document["table"] |= damage
    (tmp_path / "damaged.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match="damaged policy file"):
        osm_gym.make_policy(tmp_path / "damaged.json")


@needs_data
@pytest.mark.parametrize(("name", "least"), [("bikeshare-fleet", 0.960), ("manhattan", 0.850)])
def test_the_shipped_tables_reach_their_ratios_on_days_that_they_never_saw(name, least):
    instance = next(each for each in SUITES["fleets-v1"].instances() if each.name == name)
    problem = instance.problem()
    days = problem.arrivals.draw(0, 0, instance.episodes)
    assert rewards("learned-prices", problem, days).sum() >= least * problem.hindsight.optima(days).sum()
