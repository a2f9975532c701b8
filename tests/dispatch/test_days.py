"""What a dispatcher does as time passes: new dates, time zones, the present, and units that stay out overnight."""

import contextlib
import json
import threading
import time
from collections import Counter
from datetime import UTC, datetime, timedelta, timezone
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from osm_gym import Dispatcher, InputError, TypeGraph, load_dispatcher
from osm_gym.dispatch import clock
from osm_gym.support.errors import GuessWarning

from helpers import SAMPLES
from small_fleets import random_fleet

BED = TypeGraph.from_matrix([[1]], type_labels=["patient"], offline_labels=["bed"])
BIKES = TypeGraph.from_matrix(
    np.eye(2),
    capacities=[2, 1],
    type_labels=["up", "down"],
    offline_labels=["quay", "hill"],
    durations=0.01,
    destinations=["hill", "quay"],
)
PACIFIC = ZoneInfo("America/Los_Angeles")


@pytest.fixture
def set_now(monkeypatch):
    """Return a function that sets the machine's clock, as dispatchers see it."""

    def set_to(moment):
        seconds = datetime.fromisoformat(str(moment)).timestamp()
        monkeypatch.setattr(clock, "time", SimpleNamespace(time=lambda: seconds))

    return set_to


def restarted(live, folder):
    live.save(folder / "state.json")
    return load_dispatcher(folder / "state.json")


def saved_day(live, folder):
    live.save(folder / "state.json")
    return json.loads((folder / "state.json").read_text())["day"]


class PlainModel:
    """The units of a graph, counted afresh from a list of all that left and came back since the last `new_day`."""

    def __init__(self, graph):
        self.graph = graph
        self.days = graph.episode_days
        self.units = int(graph.capacities.sum())
        self.new_day({})

    def new_day(self, room):
        self.opening = dict(zip(self.graph.offline_labels, self.graph.capacities.tolist(), strict=True)) | room
        self.moves = []  # ("left", vertex or None) or ("back", vertex).
        self.arrivals = []  # The type of each of this episode's arrivals, and its place in `moves`.
        self.first_date = None

    def move_to(self, moment):
        date = moment.astimezone(PACIFIC).date()
        self.first_date = self.first_date or date
        while (date - self.first_date).days >= self.days:
            next_date = self.first_date + timedelta(self.days)
            self.arrivals = []
            if not self.graph.is_fleet:
                self.new_day({})
            self.first_date = next_date

    def idle(self, moves=None):
        """Return the idle units, or None if one left a vertex that had none."""
        idle = dict(self.opening)
        for move, vertex in moves or self.moves:
            if move == "back" and sum(idle.values()) < self.units:
                idle[vertex] += 1
            elif move == "left" and vertex:
                if not idle[vertex]:
                    return None
                idle[vertex] -= 1
        return idle

    def neighbours(self, kind):
        weights = zip(self.graph.offline_labels, self.graph.weights.toarray()[kind], strict=True)
        return {vertex: weight for vertex, weight in weights if weight}

    def best(self, kind):
        free = {vertex: weight for vertex, weight in self.neighbours(kind).items() if self.idle()[vertex]}
        return [vertex for vertex in free if free[vertex] == max(free.values())] or [None]


def refused_unless(allowed):
    return contextlib.nullcontext() if allowed else pytest.raises(InputError)


@pytest.mark.parametrize("seed", range(12))
def test_random_calls_and_restarts_agree_with_a_plain_model(tmp_path, set_now, seed):
    rng = np.random.default_rng(seed)
    graph = random_fleet(seed, ["mixed", "home", "away"][seed % 3])
    graph = graph.replace(durations=None) if seed % 4 == 3 else graph
    model = PlainModel(graph.replace(episode_days=3) if seed % 5 == 4 else graph)
    options = {"timezone": PACIFIC.key, "free_disposal": False}
    live, never_restarted = (Dispatcher(model.graph, "greedy", **options) for _ in range(2))
    now = datetime(2031, 10, 30, tzinfo=UTC)  # The clocks go back three days later.
    calls = {"decide": 30, "returned": 25, "override": 25, "explain": 5, "mistype": 5, "restart": 8, "new_day": 2}

    def pick(choices):
        return choices[rng.integers(len(choices))]

    for call in rng.choice(list(calls), 300, p=np.array(list(calls.values())) / 100):
        kind = rng.integers(graph.n_types)
        label = graph.type_labels[kind]
        vertex = pick(graph.offline_labels)
        both = (live, never_restarted)
        if call == "decide":
            now += timedelta(minutes=pick([0, 1, 20, 20, 50, 50, 400, 3_000 if rng.random() < 0.2 else 5]))
            set_now(now)
            given = pick([None, now, now.astimezone(PACIFIC), now.astimezone(timezone(timedelta(hours=9))).isoformat()])
            model.move_to(now)
            choice = live.decide(label, given)
            assert choice in model.best(kind) and choice == never_restarted.decide(label, given)
            model.arrivals.append((kind, len(model.moves)))
            model.moves.append(("left", choice))
        elif call == "returned":
            allowed = graph.is_fleet and sum(model.idle().values()) < model.units
            for each in both:
                with refused_unless(allowed):
                    each.returned(vertex)
            model.moves += [("back", vertex)] * allowed
        elif call == "override" and model.arrivals:
            arrival = rng.integers(len(model.arrivals))
            kind, place = model.arrivals[arrival]
            vertex = pick([None, *model.neighbours(kind)])
            moves = [*model.moves[:place], ("left", vertex), *model.moves[place + 1 :]]
            allowed = model.idle(moves) is not None
            for each in both:
                with refused_unless(allowed):
                    each.override(vertex, arrival)
            model.moves = moves if allowed else model.moves
        elif call == "explain":
            with pytest.raises(InputError, match="does not explain"):  # By then it has moved to that day.
                live.explain(label, now + timedelta(days=pick([0, 1, 5])))
        elif call == "mistype" and model.first_date:
            with pytest.raises(InputError):
                live.decide(label, now.replace(year=now.year + pick([-1, 1, 10, 1_000])))
        elif call == "restart":
            live = restarted(live, tmp_path)
            assert saved_day(live, tmp_path) == saved_day(never_restarted, tmp_path)
        elif call == "new_day":
            room = pick([{}, {"a": 1}])
            for each in both:
                each.new_day(room or None)
            model.new_day(room)
        assert live.room == never_restarted.room == model.idle()
        assert live.counts["arrivals"] == len(model.arrivals)


def test_a_bike_that_is_out_at_midnight_stays_out_until_it_is_back(tmp_path):
    live = Dispatcher(BIKES, "greedy")
    assert live.decide("down", "2031-05-01T23:50") == "hill"
    assert live.decide("down", "2031-05-02T00:01") is None
    live = restarted(live, tmp_path)
    assert live.counts["arrivals"] == 1 and live.decide("down", "2031-08-02T00:01") is None
    with pytest.raises(InputError, match="No unit is on its way to hill"):
        live.returned("hill", bound_for="hill")
    live.returned("quay", bound_for="quay")
    assert live.room == {"quay": 3, "hill": 0}
    live.new_day()
    assert live.room == {"quay": 2, "hill": 1}


def test_the_state_holds_only_the_last_day_and_no_sampled_arrivals(tmp_path):
    live = Dispatcher(BIKES.replace(rates=50), "greedy")
    for day in range(200):
        assert live.decide("up", datetime(2031, 1, 1, 23) + timedelta(day)) == "quay"
        live.returned("quay")
    day = saved_day(live, tmp_path)
    assert day["number"] == 199 and [event[0] for event in day["events"]] == ["arrive", "match", "return"]


def test_an_episode_may_last_many_days(tmp_path):
    live = Dispatcher(BED.replace(episode_days=28), "greedy")
    assert live.decide("patient", "2031-05-01T12:00") == "bed"
    live = restarted(live, tmp_path)
    assert live.decide("patient", "2031-05-15T00:00") is None and saved_day(live, tmp_path)["clock"]["share"] == 0.5
    assert live.decide("patient", "2031-05-28T23:59") is None
    assert live.decide("patient", "2031-07-03T00:00") == "bed"  # A week into the third episode.
    day = saved_day(live, tmp_path)
    assert (day["number"], day["clock"]["share"]) == (2, 0.25)


@pytest.mark.parametrize("convert", [str, datetime.fromisoformat, pd.Timestamp])
def test_the_days_stay_in_the_zone_of_the_first_time(tmp_path, convert):
    live = Dispatcher(BED, "greedy")
    times = ["01T16:00-07:00", "02T00:10Z", "01T17:20-07:00", "02T06:59Z", "02T07:00Z", "02T00:01-07:00"]
    decisions = []
    for text in times:
        decisions.append(live.decide("patient", convert(f"2031-05-{text}")))
        live = restarted(live, tmp_path)
    assert decisions == ["bed", None, None, None, "bed", None]
    with pytest.raises(InputError, match="before the last one"):
        live.decide("patient", convert("2031-05-02T09:00+09:00"))


def test_a_named_zone_of_the_first_time_is_followed_into_winter(tmp_path):
    live = Dispatcher(BED, "greedy")
    assert live.decide("patient", datetime(2031, 11, 2, 0, 30, tzinfo=PACIFIC)) == "bed"
    live = restarted(live, tmp_path)
    assert [live.decide("patient", time) for time in ("2031-11-03T07:59Z", "2031-11-03T08:00Z")] == [None, "bed"]


def test_times_with_no_offset_may_repeat_an_hour_in_a_named_zone():
    live = Dispatcher(BED, "greedy", timezone="Europe/Oslo")
    assert [live.decide("patient", f"2031-10-26T{time}") for time in ("02:50", "02:10", "03:00")] == ["bed", None, None]
    with pytest.raises(InputError, match="before the last one"):
        live.decide("patient", "2031-10-26T02:30")


def test_clocks_that_go_back_over_midnight_start_the_day_once(tmp_path):
    live = Dispatcher(BED, "greedy", timezone="America/St_Johns")  # There 00:01 was followed by 23:01.
    decisions = []
    for text in ("02:00", "02:30", "02:40", "03:40"):
        decisions.append(live.decide("patient", f"2006-10-29T{text}Z"))
        live = restarted(live, tmp_path)
    assert decisions == ["bed", "bed", None, None]


@pytest.fixture
def machine_in_oslo(monkeypatch):
    if not hasattr(time, "tzset"):
        pytest.skip("A process cannot change its time zone on this system.")
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        yield
    time.tzset()


def test_the_present_follows_the_machine_when_its_clocks_go_back(tmp_path, set_now, machine_in_oslo):
    live = Dispatcher(BED, "greedy")
    steps = []
    # The third time is a correction of the machine's clock, by a minute.
    for text in ("00:45", "01:15", "01:14", "02:00", "22:30", "23:00"):
        set_now(f"2031-10-26T{text}Z")
        steps.append((live.decide("patient"), round(24 * saved_day(live, tmp_path)["clock"]["share"], 9)))
        live = restarted(live, tmp_path)
    assert steps == [("bed", 2.75), (None, 2.75), (None, 2.75), (None, 3), (None, 23.5), ("bed", 0)]
    set_now("2030-10-26T23:00Z")
    with pytest.raises(InputError, match="before the last one"):
        live.decide("patient")


def test_threads_that_give_no_time_get_no_error():
    live, decisions = Dispatcher(BIKES.replace(capacities=[500, 0]), "greedy"), []
    threads = [
        threading.Thread(target=lambda: decisions.extend([live.decide("up") for _ in range(300)])) for _ in range(4)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert Counter(decisions) == {"quay": 500, None: 700}


def test_after_a_year_away_it_goes_on_as_its_error_says():
    live = Dispatcher(BIKES, "greedy")
    live.decide("down", "2031-05-01T12:00")
    with pytest.raises(InputError, match=r"366 days after.*Check its year.*room=dispatcher.room"):
        live.decide("down", "2032-05-01T12:01")
    live.new_day(live.room)
    assert live.decide("down", "2032-05-01T12:01") is None


@pytest.mark.parametrize("given", ["9999-12-31T23:00-07:00", "0001-01-01T00:00+09:00"])
def test_the_ends_of_the_calendar_are_refused(given):
    with pytest.raises(InputError, match="Check its year"):
        Dispatcher(BED, "greedy", timezone="UTC").decide("patient", given)


@pytest.mark.parametrize("zone", ["Oslo", "Europe", "", "../etc", 2])
def test_an_unknown_zone_is_refused(zone):
    with pytest.raises(InputError, match="IANA name"):
        Dispatcher(BED, "greedy", timezone=zone)


def as_format_1(live, folder, **changes):
    day = saved_day(live, folder)
    del day["en_route"]
    day["clock"] = [day["clock"]["share"], day["clock"]["moment"]]
    document = json.loads((folder / "state.json").read_text()) | {"format": 1, "day": day | changes}
    (folder / "state.json").write_text(json.dumps(document))
    return load_dispatcher(folder / "state.json")


def test_a_state_of_format_1_keeps_the_offset_of_its_last_time(tmp_path):
    live = Dispatcher(BED, "greedy")
    live.decide("patient", "2031-05-01T16:00-07:00")
    live = as_format_1(live, tmp_path)
    assert [live.decide("patient", time) for time in ("2031-05-02T06:59Z", "2031-05-02T07:00Z")] == [None, "bed"]


def test_an_extra_unit_in_a_state_of_format_1_ends_with_its_day(tmp_path):
    live = Dispatcher(BED.replace(durations=0.1), "greedy")
    live.decide("patient", "2031-05-01T12:00")
    arrive, match, back = ["arrive", 0, 0.5], ["match", 0, 0], ["return", 0, 0]
    events = [arrive, ["match", -1, 0], back, arrive, match, arrive, match, back, back]
    with pytest.warns(GuessWarning, match="more units came back"):
        live = as_format_1(live, tmp_path, events=events, decisions=[0, 3, 5], overridden=1)
    assert [live.decide("patient", "2031-05-02T12:00") for _ in range(2)] == ["bed", None]
    assert restarted(live, tmp_path).room == {"bed": 0}


def test_the_second_format_opens():
    live = load_dispatcher(SAMPLES / "dispatcher-format-2.json", graph=BIKES.replace(episode_days=7))
    assert live.counts == {"arrivals": 3, "served": 1, "overridden": 1, "unknown": 1}
    assert live.room == {"quay": 0, "hill": 0}
    live.returned("quay", bound_for="quay")  # It left in the episode before.
    assert live.decide("down", "2031-05-14T21:59Z") is None and live.counts["arrivals"] == 4
    assert live.decide("up", "2031-05-14T22:00Z") == "quay" and live.counts["arrivals"] == 1


@pytest.mark.parametrize("change", [{"en_route": [2, 1]}, {"en_route": [1]}, {"en_route": [-1, 1]}, {"room": []}])
def test_a_state_whose_units_do_not_add_up_is_refused(tmp_path, change):
    document = json.loads((SAMPLES / "dispatcher-format-2.json").read_text())
    (tmp_path / "state.json").write_text(json.dumps(document | {"day": document["day"] | change}))
    with pytest.raises(InputError, match="damaged"):
        load_dispatcher(tmp_path / "state.json")
