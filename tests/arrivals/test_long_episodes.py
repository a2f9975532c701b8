"""Stays that outlast a day, and trips that would mislead a fit."""

import dataclasses
import datetime as dt
import json

import numpy as np
import pytest

import osm_gym
from osm_gym import Dispatcher, GuessWarning, InputError, TypeGraph, compare, read_log
from osm_gym.arrivals.logs.reading import log_from_origin
from osm_gym.evaluation.results.summary import Summary
from osm_gym.evaluation.trace import with_losses
from osm_gym.reports import losses
from osm_gym.reports.command import reproducing_commands

FIRST = dt.datetime(2031, 3, 3)
WARD = TypeGraph.from_matrix([[1]], capacities=3, type_labels=["acute"], offline_labels=["maple"])
DOCKS = TypeGraph.from_matrix(np.eye(2), capacities=[0, 2], type_labels=["7", "12.1"], offline_labels=["7", "12.1"])


def stays_file(tmp_path, hours, nights):
    rows = [f"{FIRST + dt.timedelta(hours=int(hour))},acute,{stay}\n" for hour, stay in zip(hours, nights, strict=True)]
    (tmp_path / "stays.csv").write_text("admitted,type,nights\n" + "".join(rows))
    return tmp_path / "stays.csv"


@pytest.fixture
def stays(tmp_path):
    """Two stays of six days begin on each of twelve days."""
    return stays_file(tmp_path, [24 * day + hour for day in range(12) for hour in (9, 15)], [6] * 24)


def played(log, graph=WARD):
    return compare(log.fleet(graph), ["greedy"], arrivals=log)


def served(result):
    (row,) = result.rows
    return round(row["mean_reward"] * row["episodes"])


def test_the_caution_gives_the_share_and_a_cure_that_works(stays):
    daily = played(read_log(stays, duration="nights"))
    caution = " ".join(str(daily).split()).partition("policy ratio")[0]
    assert served(daily) == 24 and "92% of the time" in caution and "episode_days=91" in caution
    for days in 28, 91:
        result = played(read_log(stays, duration="nights", episode_days=days))
        assert served(result) == 6 and "cut off" not in str(result)
        assert "optimum 0.5 per day" in str(result)


def test_reports_give_a_long_episodes_figures_per_day(stays):
    # Over twelve days, each of three beds takes two of the 24 patients, and so would a fourth.
    result = played(read_log(stays, duration="nights", episode_days=28))
    text = " ".join(str(result).split())
    assert "Of 2 requests per day, greedy served 0.5 for a reward of 0.5. The offline optimum is at most 0.5." in text
    assert "acute 1.5 Value per day of one more unit" in text and "maple 0.167" in text
    (section,) = result._summary.graphs.values()
    assert losses.headline(section) == "greedy earns the most on graph: 0.5 per day"
    assert [table.rows[1] for table in losses.loss_tables(section)[1:]] == [["acute", "2", "25%"], ["maple", "0.167"]]


def test_a_long_episodes_loss_is_per_day_and_its_decisions_have_days():
    graph = TypeGraph.from_matrix([[1], [5]], type_labels=["cheap", "dear"]).replace(episode_days=4)
    log = read_log({"time": ["2031-03-03 09:30", "2031-03-06 10:00"], "type": ["cheap", "dear"]}, episode_days=4)
    result = compare(graph, ["greedy"], arrivals=log, free_disposal=False)
    (section,) = Summary(with_losses(result._summary.record, result._plays)).graphs.values()
    causes, costliest, *_ = losses.loss_tables(section)
    assert (causes.rows[0][1], causes.rows[1][1], costliest.rows[1][2]) == ("loss per day", "1", "day 1, 09:30")


def test_a_log_matches_each_graph_by_its_own_labels(stays):
    log = read_log(stays)
    one = TypeGraph.from_matrix([[1], [1]], type_labels=["acute", "other"])
    assert [log.rates(x).tolist() for x in (one, one.replace(type_labels=["other", "acute"]))] == [[2, 0], [0, 2]]


def test_a_fleet_with_no_log_is_cautioned_too():
    # A trip of length d that starts at a uniform time loses d² / 2 on average.
    for duration, is_cautioned in (0.6, True), (0.02, False):
        result = compare(WARD.replace(rates=50, durations=duration), ["greedy"], episodes=20)
        caution = result.rows[0]["input_caution"]
        assert abs(int(caution[:2]) - 30) <= 3 if is_cautioned else caution is None


@pytest.mark.parametrize("days", [10, 61, 100])
def test_long_episodes_against_a_plain_simulation(days, tmp_path):
    rng = np.random.default_rng(days)
    hours = np.sort(np.append(0, rng.integers(61 * 4, size=150))) * 6  # Many a bed is freed just as a patient comes.
    nights = rng.integers(0, 9, len(hours))
    free_at = []
    count = 0
    for hour, stay in zip(hours, nights, strict=True):
        free_at = [end for end in free_at if end > hour]
        if len(free_at) < 3:
            free_at.append(min(hour + 24 * stay, (hour // (24 * days) + 1) * 24 * days))
            count += 1
    log = read_log(stays_file(tmp_path, hours, nights), duration="nights", episode_days=days)
    assert served(played(log)) == count < 100


def test_periods_are_parts_of_a_day_and_a_short_last_episode_dilutes_no_rate(stays):
    log = read_log(stays, duration="nights", episode_days=5)
    fleet = log.fleet(WARD, periods=4)
    assert fleet.period_rates.tolist() == [[0, 1, 1, 0] * 5] and log.rates(WARD).tolist() == [10]
    assert fleet.durations.tolist() == pytest.approx([6 / 5]) and log.fleet(fleet) == fleet
    assert log.episode_names == ("2031-03-03", "2031-03-08", "2031-03-13") and log.was_fitted(fleet)
    assert [row.episode for row in log.rows()].count("2031-03-13") == 4


def test_a_fleet_keeps_the_length_of_its_episode(stays, tmp_path):
    daily, weekly, log = (read_log(stays, duration="nights", episode_days=days) for days in (1, 7, 28))
    osm_gym.save_graph(log.fleet(WARD, 2), tmp_path / "ward")
    fleet = osm_gym.load_graph(tmp_path / "ward", capacities=4)
    live = Dispatcher(fleet, "greedy")
    assert [live.decide("acute", f"2031-03-{day}T12:00") for day in (10, 20)] == ["maple"] * 2
    assert live.counts["arrivals"] == 2 and "episodes of 28 days" in fleet.describe()
    for other in daily, weekly:
        with pytest.raises(InputError, match="Read it with episode_days=28"):
            compare(fleet, ["greedy"], arrivals=other)
        assert other.fleet(fleet) == other.fleet(WARD.replace(capacities=4), 2)
    with pytest.raises(InputError, match="Read it with episode_days=28"):
        read_log(stays).fleet(fleet)


def test_a_graph_that_was_fitted_by_the_day_warns_in_a_long_episode(stays):
    daily, log = (read_log(stays, duration="nights", episode_days=days) for days in (1, 28))
    for graph in daily.fleet(WARD), WARD.replace(rates=daily.rates(WARD)):
        with pytest.warns(GuessWarning, match="seems made for one day"):
            log.episodes_on(graph)
        assert "seems made for one day" in log.cautions(graph)[0]
    assert not log.cautions(WARD.replace(rates=log.rates(WARD)))


def test_a_split_is_at_the_day_that_was_asked_for(tmp_path):
    log = read_log(stays_file(tmp_path, np.arange(24) ** 2 // 2, [1] * 24), duration="nights", episode_days=5)
    past, later = log.split("2031-03-06")
    assert (past.n_arrivals, later.episode_names, later.times[0]) == (12, ("2031-03-06", "2031-03-11"), 0)
    assert past.was_fitted(past.fleet(WARD, 2)) and not later.was_fitted(past.fleet(WARD, 2))
    assert log.split(1)[1].episode_names == log.episode_names[1:]
    for part in past, later, later.split(1)[1], log.split(2)[0]:
        assert log_from_origin(json.loads(json.dumps(part.origin))).fingerprint == part.fingerprint


def test_only_whole_episodes_are_skipped(tmp_path):
    path = stays_file(tmp_path, [0, 48, 24 * 7], [1] * 3)
    log = read_log(path, duration="nights", episode_days=3, skip_empty_days=True)
    assert log.episode_names == ("2031-03-03", "2031-03-09") and (log.times * 3).tolist() == [0, 2, 1]
    with pytest.raises(InputError, match="joins calendar days"):
        read_log({"episode": [1], "type": ["a"]}, episode_days=2)


def test_the_flags_are_stored_and_run_again(stays, tmp_path, cli):
    (tmp_path / "ward.csv").write_text("type,offline,capacity\nacute,maple,3\n")
    flags = ["--duration-unit", "days", "--episode-days", "5", "--timezone", "Europe/Oslo"]
    command = ["compare", tmp_path / "ward.csv", "--arrival-log", stays, "--duration-column", "nights", *flags]
    outputs = ["--out", tmp_path / "r.json", "--out", tmp_path / "r.html"]
    code, out, err = cli(*command, "--fit-until", "2031-03-07", "--periods", 2, "-p", "greedy", *outputs)
    assert code == 0 and "optimum 0.75 per day" in out, err  # Three beds in each of two episodes, over eight days.
    result = osm_gym.load_result(tmp_path / "r.json")
    assert result.rerun().rows == result.rows and " ".join(flags) in reproducing_commands(result._summary)[0]


def test_an_earlier_result_runs_again_as_its_log_was_read(stays, tmp_path):
    osm_gym.save_graph(WARD.replace(durations=0.1), tmp_path / "ward.osmg")
    as_seconds = read_log(stays, duration="nights", duration_unit="seconds")
    as_then = dataclasses.replace(as_seconds, read_with={"source": str(stays), "duration": "nights"})
    compare(tmp_path / "ward.osmg", ["greedy"], arrivals=as_then).save(tmp_path / "r.json")
    document = json.loads((tmp_path / "r.json").read_text())
    del document["graphs"][0]["log"]["literal"]
    (tmp_path / "r.json").write_text(json.dumps(document))
    assert served(osm_gym.load_result(tmp_path / "r.json").rerun()) == 24


def rides(origins, destinations, seconds, **options):
    began = np.datetime64("2031-03-03") + np.arange(len(origins)) * np.timedelta64(5, "m")
    table = {"began": began, "from": origins, "to": destinations, "seconds": seconds}
    return read_log(table, destination="to", duration="seconds", **options)


@pytest.mark.parametrize(("count", "lost", "kept_for"), [(2_000, 10, 60 * 86_400), (12, 5, 2.5e11)])
def test_a_few_overlong_trips_change_no_mean(count, lost, kept_for):
    rng = np.random.default_rng(0)
    origins, destinations = rng.choice(DOCKS.type_labels, (2, count))
    seconds = rng.exponential(900, count)
    usual = rides(origins[lost:], destinations[lost:], seconds[lost:]).fleet(DOCKS)
    log = rides(origins, destinations, np.append([kept_for] * lost, seconds[lost:]))
    fleet = log.fleet(DOCKS)
    assert fleet.durations == pytest.approx(usual.durations) and fleet.rates.sum() * len(log) == pytest.approx(count)
    assert f"{lost} overlong trips" in fleet.describe() and f"{lost} overlong trips" in log.describe()
    assert "overlong" not in usual.describe() and not log.cautions(fleet)


def test_one_trip_in_three_is_not_a_few():
    log = rides(["7"] * 3, ["7"] * 3, [3_600, 1_800, 94_500])
    assert log.fleet(DOCKS).durations[0] * 86_400 == pytest.approx(33_300) and "overlong" not in log.describe()


def test_a_stay_with_no_end_yet_keeps_its_bed_as_the_error_says():
    def stays(end):
        table = {"time": ["3/13/2031 9:00", "3/14/2031 9:00", "3/20/2031 9:00"], "type": ["acute"] * 3}
        return read_log(table | {"left": ["3/14/2031 8:00", end, end]}, "time", end="left", episode_days=28)

    with pytest.raises(InputError, match="still away, write 9999-12-31"):
        stays("")
    assert served(played(stays("9999-12-31"), WARD.replace(capacities=1))) == 2


def test_long_stays_that_are_usual_for_their_type_count():
    fleet = rides(["7"] * 97 + ["12.1"] * 3, ["7"] * 100, [600] * 97 + [86_400] * 3).fleet(DOCKS)
    assert fleet.durations[fleet.type_labels.index("12.1 -> 7")] == 1


@pytest.mark.parametrize("never", ["9999-12-31", 2_958_465])
def test_an_end_in_the_year_9999(never):
    ends = ["2031-03-05", "2031-03-07"] if isinstance(never, str) else [47_912, 47_914]
    log = read_log({"time": ["2031-03-03"] * 3, "type": ["acute"] * 3, "left": [*ends, never]}, "time", end="left")
    assert log.fleet(WARD).durations.tolist() == [3]


def test_labels_that_differ_in_their_zeros_are_one_place():
    log = rides(["12.10", "12.1", "007"], ["007", "12.10", "70"], [60] * 3)
    fleet = log.fleet(DOCKS)
    assert [fleet.type_labels[at] for at in log.episodes_on(fleet).types] == [
        "12.1 -> 7",
        "12.1 -> 12.1",
        "7 -> elsewhere",
    ]
    assert "'007'" in log.cautions(fleet)[0] and served(played(log, DOCKS)) == 3
    both = DOCKS.replace(type_labels=["7", "007"], offline_labels=["7", "007"])
    assert rides(["007", "007", "7"], ["7"] * 3, [60] * 3).rates(both).tolist() == [1, 2]


def test_a_trip_with_no_destination_takes_a_unit_for_good():
    log = rides(["12.1"] * 4, [None, "NULL", "7", "7"], [600, None, 600, None], skip_bad_rows=True)
    assert [log.labels[at] for at in log.types] == ["12.1 -> elsewhere", "12.1 -> elsewhere", "12.1 -> 7"]
    assert "2 trips with no destination" in log.describe() and served(played(log, DOCKS)) == 2
