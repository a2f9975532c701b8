import datetime
import json
import threading
from collections import Counter

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import osm_gym
from osm_gym import Arrivals, Dispatcher, InputError, TypeGraph, load_dispatcher
from osm_gym.arrivals.logs.log import ArrivalLog
from osm_gym.authoring import Problem
from osm_gym.engine.rollout import Rollout
from osm_gym.policies import Greedy
from osm_gym.support.errors import GuessWarning

from helpers import SAMPLES, STOCHASTIC, random_market
from small_fleets import TICKS, as_arrivals, random_day, random_fleet

DEPOTS = TypeGraph.from_matrix(
    [[3, 1], [0, 2], [1, 0]],
    [2, 2, 1],
    capacities=[2, 1],
    type_labels=["quay", "hill", "7"],
    offline_labels=["north", "south"],
)
MARKET = osm_gym.load_graph("geometric:n=8,types=14,degree=4,capacity=4,load=1.5,periods=4,rates=uneven,weights=edge")


def scored(policy, problem, count, seed=0):
    """Return episodes, and the label that `compare`'s own rollout chose for each of their arrivals."""
    episodes = problem.arrivals.draw(0, 0, count)
    edges = Rollout(osm_gym.make_policy(policy), problem, seed).play(episodes, 0, True).edges
    labels = problem.graph.offline_labels
    return episodes, [None if edge < 0 else labels[problem.graph.arrays.offline[edge]] for edge in edges]


def arrivals_of(graph, episode):
    return [(graph.type_labels[kind], float(time)) for kind, time in zip(episode.types, episode.times, strict=True)]


@pytest.mark.parametrize("free_disposal", [False, True])
@pytest.mark.parametrize("policy", ["ranking", "stochastic-swor+greedy", "re-solve", "mean-field"])
def test_it_decides_as_compare_does_though_it_is_restarted(tmp_path, policy, free_disposal):
    episodes, expected = scored(policy, Problem(MARKET, free_disposal=free_disposal), 3, seed=5)
    live, decisions = Dispatcher(MARKET, policy, seed=5, free_disposal=free_disposal), []
    for day in range(3):
        for label, time in arrivals_of(MARKET, episodes.episode(day)):
            decisions.append(live.decide(label, time))
            if len(decisions) % 40 == 0:
                live.save(tmp_path / "state.json")
                live = load_dispatcher(tmp_path / "state.json")
        live.new_day()
    assert decisions == expected


@pytest.mark.filterwarnings("ignore:.*days are empty")
def test_datetimes_give_the_decisions_of_a_log_with_an_empty_day_and_unknown_labels():
    rng = np.random.default_rng(0)
    seconds = np.sort(rng.integers(0, 86_400, 150) + 86_400 * rng.choice([0, 1, 3], 150))
    times = pd.Timestamp("2031-05-01") + pd.to_timedelta(seconds, "s")
    rows = pd.DataFrame({"time": times, "type": rng.choice([*MARKET.type_labels, "stray"], 150)})
    expected = scored("stochastic-swor", Problem(MARKET, arrivals=osm_gym.read_log(rows)), 4)[1]
    live = Dispatcher(MARKET, "stochastic-swor")
    assert [live.decide(label, time) for time, label in rows.to_numpy()] == expected
    last = rows[seconds >= 3 * 86_400]
    served = sum(choice is not None for choice in expected[-len(last) :])
    unknown = (last.type == "stray").sum()
    assert live.counts == {"arrivals": len(last), "served": served, "overridden": 0, "unknown": unknown}


@pytest.mark.parametrize("seed", range(5))
def test_told_of_each_return_it_plays_a_fleet_as_compare_does(tmp_path, seed):
    graph = random_fleet(seed)
    day = random_day(graph, seed)
    expected = scored("stochastic-swor", Problem(graph, arrivals=as_arrivals(day)), 1)[1]
    live, away = Dispatcher(graph, "stochastic-swor"), []
    for step, (kind, time, duration) in enumerate(zip(*day, strict=True)):
        for _, vertex in [trip for trip in away if trip[0] <= time]:
            live.returned(vertex)
        away = [trip for trip in away if trip[0] > time]
        if step == 15:
            live.save(tmp_path / "state.json")
            live = load_dispatcher(tmp_path / "state.json", graph=graph)
        choice = live.decide(graph.type_labels[kind], time / TICKS)
        assert choice == expected[step]
        if choice and graph.destinations[kind] != "far away":
            away.append((time + duration, graph.destinations[kind] or choice))


def test_a_fleet_starts_from_its_idle_units_and_takes_one_back_anywhere():
    graph = DEPOTS.replace(durations=0.1, destinations="south")
    live = Dispatcher(graph, "greedy", room={"north": 0, "south": 2})
    assert [live.decide("quay", 0.5) for _ in range(3)] == ["south", "south", None]
    live.returned("north", bound_for="south")
    assert live.decide("quay", 0.5) == "north"
    for _ in range(3):
        live.returned("north")
    assert live.room == {"north": 3, "south": 0}
    with pytest.raises(InputError, match="idle already"):
        live.returned("north")


def test_an_override_is_what_the_policy_goes_on_from():
    graph = random_market(3, weighted=True)
    day = Problem(graph).arrivals.draw(0, 0, 1)
    env = gym.make(STOCHASTIC, graph=graph, free_disposal=False, arrivals=Arrivals(day.types, day.times))
    agent, live = osm_gym.make_policy("mean-field").agent(env), Dispatcher(graph, "mean-field", free_disposal=False)
    observation, labels, rng = env.reset()[0], [*graph.offline_labels, None], np.random.default_rng(0)
    for label, time in arrivals_of(graph, day):
        assert live.decide(label, time) == labels[agent(observation)]
        action = rng.choice(np.flatnonzero(observation["action_mask"]))
        live.override(labels[action])
        observation = env.step(action)[0]
        assert list(live.room.values()) == observation["room"].tolist()


def test_it_starts_in_mid_day_and_explains_without_changing_anything():
    live = Dispatcher(DEPOTS, "mean-field", room={"north": 1, "south": 0}, free_disposal=False)
    assert [row["offline"] for row in live.explain("quay", 0.9)] == ["north"]
    assert live.decide("hill", 0.5) is None and live.decide(7.0, 0.99) == "north"
    assert live.explain("quay", 0.99) == live.explain("stray", 0.99) == []
    assert live.room == {"north": 0, "south": 0} and live.counts["arrivals"] == 2


@pytest.mark.parametrize(
    "types",
    [["1 -> 2", "1 -> elsewhere", "2.0 -> 1", "2", "3 -> elsewhere.1"], ["1.0", "1", "2.0", "2,0", "1 -> 2 -> 3"]],
)
@pytest.mark.parametrize("vertices", [["1", "2.0"], ["1", "elsewhere"]])
def test_labels_are_read_as_a_log_reads_them(types, vertices):
    graph = TypeGraph.from_matrix(np.ones((5, 2)), type_labels=types, offline_labels=vertices)
    places = ["1", "2", "3", "9", "elsewhere"]
    trips = [(origin, destination) for origin in places for destination in places]
    empty = np.zeros(0)
    log = ArrivalLog(tuple(map(" -> ".join, trips)), np.zeros(2, int), empty, empty, pairs=tuple(trips))
    find = Dispatcher(graph, "greedy")._type_of
    expected = [None if kind == 5 else kind for kind in log.positions_in(graph)]
    assert [find(trip) for trip in trips] == [find((f" {a}", f"{b} ")) for a, b in trips] == expected
    labels = (*types, "+1", "2.00", "1.0 -> 2 -> 3", "stray")
    log = ArrivalLog(labels, np.zeros(2, int), empty, empty)
    assert list(map(find, labels)) == [None if kind == 5 else kind for kind in log.positions_in(graph)]


def test_a_place_is_found_whatever_its_zeros():
    labels = {"type_labels": ["7 -> 12.10", "12.10 -> 7"], "offline_labels": ["7", "12.10"]}
    live = Dispatcher(TypeGraph.from_matrix(np.eye(2), durations=0.1, destinations=["12.10", "7"], **labels), "greedy")
    assert live.decide(("007", 12.1), 0.5) == "7"
    live.returned(12.1, bound_for="12.1")
    assert live.room == {"7": 0, "12.10": 2}


def test_a_late_start_is_not_taken_for_a_lull():
    graph = TypeGraph.from_matrix([[1], [10]], 200, capacities=100, type_labels=["cheap", "dear"])
    live = Dispatcher(graph, "re-solve", room={"0": 50}, free_disposal=False)
    assert live.decide("cheap", 0.5) is None  # A hundred heavier arrivals are still to come.


def test_the_clocks_may_go_back():
    live = Dispatcher(DEPOTS, "greedy")
    assert live.decide("quay", "2031-10-26T02:50+02:00") == live.decide("quay", "2031-10-26T02:10+01:00") == "north"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda live: live.decide("quay", 0.2), "before the last one"),
        (lambda live: live.decide("stray", datetime.datetime(2031, 4, 30, 23)), "before the last one"),
        (lambda live: live.decide("quay", "2301-05-01T12:00"), "Check its year"),
        (lambda live: live.decide("quay", 35), "from 0 to 1"),
        (lambda live: live.decide("quay", np.nan), "from 0 to 1"),
        (lambda live: live.decide("quay", pd.NaT), "or a datetime"),
        (lambda live: live.decide("quay", "noon"), "or a datetime"),
        (lambda live: live.override("north"), "not a neighbour of hill"),
        (lambda live: live.override("nroth"), "Did you mean 'north'"),
        (lambda live: live.override("south", arrival=0), "no room"),
        (lambda live: live.override(None, arrival=2), "whole number from -2 to 1"),
        (lambda live: live.returned("north"), "Nothing comes back"),
        (lambda live: live.new_day({"north": 3}), "from 0 to 2"),
    ],
)
def test_an_error_changes_nothing(tmp_path, call, message):
    live = Dispatcher(DEPOTS, "greedy", free_disposal=False)
    assert [live.decide(label, "2031-05-01T12:00") for label in ("quay", "hill")] == ["north", "south"]
    live.save(tmp_path / "before")
    with pytest.raises(InputError, match=message):
        call(live)
    live.save(tmp_path / "after")
    assert (tmp_path / "before").read_text() == (tmp_path / "after").read_text()
    assert live.room == {"north": 1, "south": 0}


def test_threads_share_one_and_never_overfill_it(tmp_path):
    live, decisions = Dispatcher(DEPOTS.replace(capacities=[700, 500]), "greedy", free_disposal=False), []

    def work():
        decisions.extend([live.decide("quay", 0.5) for _ in range(400)])
        live.save(tmp_path / "state.json")

    threads = [threading.Thread(target=work) for _ in range(4)]
    [thread.start() for thread in threads], [thread.join() for thread in threads]
    assert Counter(decisions) == {"north": 700, "south": 500, None: 400}
    assert load_dispatcher(tmp_path / "state.json").counts["arrivals"] == 1_600


def test_a_state_needs_its_own_graph_and_policy(tmp_path):
    class Mine(Greedy):
        pass

    path, scorer = tmp_path / "state.json", tmp_path / "mine.json"
    Dispatcher(DEPOTS, Mine()).save(path)
    with pytest.raises(InputError, match="was a Policy object"):
        load_dispatcher(path)
    with pytest.raises(InputError, match="another graph"):
        load_dispatcher(path, graph=DEPOTS.replace(capacities=5), policy=Mine())
    assert load_dispatcher(path, graph=DEPOTS, policy=Mine()).decide("quay", 0) == "north"
    scorer.write_bytes((SAMPLES / "policy-format-1.json").read_bytes())
    Dispatcher(DEPOTS, scorer).save(path)
    scorer.write_text(scorer.read_text() + " ")
    with pytest.raises(InputError, match="moved or changed"):
        load_dispatcher(path)


def test_the_first_format_opens():
    live = load_dispatcher(SAMPLES / "dispatcher-format-1.json", graph=DEPOTS)
    assert live.counts == {"arrivals": 3, "served": 1, "overridden": 1, "unknown": 1}
    assert live.room == {"north": 1, "south": 0} and live.decide("quay", "2031-05-01T13:00") == "north"


@pytest.mark.parametrize(
    "change",
    [
        {"events": [["arrive", 99, 0.1], ["match", -1, 0]], "decisions": [0]},
        {"events": [["arrive", 0, 7.0], ["match", -1, 0]], "decisions": [0]},
        {"events": [["arrive", 0, 0.1], ["match", 2, 0]], "decisions": [0]},
        {"events": [["arrive", 1, 0.1], ["match", 2, 0]] * 2, "decisions": [0, 2]},
        {"events": [["match", 0, 0]], "decisions": []},
        {"events": [["return", 0, -1]], "decisions": []},
        {"decisions": [40]},
        {"room": [1]},
        {"number": "one"},
        {"number": 1.5},
        {"overridden": "1"},
        {"room": [1.5, 1]},
        {"events": [["arrive", 0, 0.1], ["match", 0, 0]], "decisions": [0.0]},
        {"events": [["arrive", "0", 0.1], ["match", 0, 0]], "decisions": [0]},
        {"clock": None},
    ],
)
def test_a_damaged_state_is_refused(tmp_path, change):
    document = json.loads((SAMPLES / "dispatcher-format-1.json").read_text())
    (tmp_path / "state.json").write_text(json.dumps(document | {"day": document["day"] | change}))
    with pytest.raises(InputError, match="damaged"):
        load_dispatcher(tmp_path / "state.json")


def places_in(value, path=()):
    yield path
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield from places_in(value[key], (*path, key))


def test_any_one_damaged_value_is_refused_or_harmless(tmp_path):
    path, live = tmp_path / "state.json", Dispatcher(DEPOTS.replace(durations=0.1), "greedy", room={"north": 1})
    live.returned(live.decide("quay", "2031-05-01T00:00"))
    live.save(path)
    text = path.read_text()
    for *parents, key in [*list(places_in(json.loads(text)))[1:], ("rules", "stray")]:
        for value in (None, 0.0, 1.5, -3, 10**400, np.nan, "1", [], [1], {}):
            part = document = json.loads(text)
            for parent in parents:
                part = part[parent]
            part[key] = value
            path.write_text(json.dumps(document))
            try:
                live = load_dispatcher(path)
            except InputError:
                continue
            live.decide("quay", "2031-05-01T23:00")
            live.override(None)
            assert live.counts["arrivals"] == 2 and sum(live.room.values()) <= 3
            live.save(path)


def test_no_return_makes_a_unit(tmp_path):
    path, live = tmp_path / "state.json", Dispatcher(DEPOTS.replace(durations=0.1), "greedy")
    live.returned(live.decide("quay", 0.5))
    live.save(path)
    live.override(None)
    assert live.room == {"north": 2, "south": 1} and live.counts["served"] == 0
    document = json.loads(path.read_text())
    arrival, match, back = document["day"]["events"]

    def load(**day):
        path.write_text(json.dumps(document | {"day": document["day"] | day}))
        return load_dispatcher(path)

    for added in (back, ["return", 1, -1]):
        with pytest.raises(InputError, match=r"damaged.*returns"):
            load(events=[arrival, match, back, added], overridden=1)
    refused = [arrival, ["match", -1, 0], back]
    assert load(events=refused, overridden=1).room == {"north": 2, "south": 1}
    with pytest.warns(GuessWarning, match="more units came back"):  # The first release gave out that third unit.
        old = load(events=refused + [arrival, match] * 3, decisions=[0, 3, 5, 7], overridden=1)
    assert old.room == {"north": 0, "south": 1} and old.counts["served"] == 3


def test_a_returned_unit_can_be_put_down_to_another_arrival():
    graph = osm_gym.TypeGraph.from_matrix([[1]], type_labels=["a"], offline_labels=["x"], durations=0.1)
    live = Dispatcher(graph, "greedy")
    assert [live.decide("a", 0.1), live.decide("a", 0.2)] == ["x", None]
    live.returned("x")
    live.override(None, 0)
    live.override("x", 1)
    assert live.room == {"x": 1} and live.counts["served"] == 1


def test_no_override_uses_a_unit_that_never_left():
    graph = osm_gym.TypeGraph.from_matrix(np.eye(2), capacities=[1, 0], durations=0.1, destinations=[1, 0])
    live = Dispatcher(graph, "greedy")
    assert live.decide("0", 0.1) == "0"
    live.returned("1")
    assert live.decide("1", 0.2) == "1"
    with pytest.raises(InputError, match="never left"):
        live.override(None, 0)
    assert live.room == {"0": 0, "1": 0}


def test_an_override_after_the_return_leaves_no_unit_on_its_way():
    live = Dispatcher(DEPOTS.replace(durations=0.1), "greedy")
    assert live.decide("quay", 0.5) == "north"
    live.returned("south")
    live.override("south")
    assert live.room == {"north": 2, "south": 1} and live.decide("quay", 0.6) == "north"
    with pytest.raises(InputError, match="No unit is on its way to south"):
        live.returned("south", bound_for="south")
    live.returned("north", bound_for="north")
