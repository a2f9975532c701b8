"""The units of durations, time zones, and times that come in parts."""

import datetime as dt
import json

import numpy as np
import pandas as pd
import pytest

from osm_gym import GuessWarning, InputError, TypeGraph, read_log
from osm_gym.arrivals.logs.reading import log_from_origin


def seconds(log):
    return (log.durations * log.episode_seconds).round(6).tolist()


def held(cells, title="held", **options):
    table = {"time": ["2031-03-03 08:00"] * len(cells), "type": ["yard"] * len(cells), title: cells}
    return read_log(table, duration=title, **options)


def trips(began, ended, **options):
    return read_log({"began": began, "ended": ended, "type": ["mill"] * len(began)}, "began", end="ended", **options)


def written(tmp_path, text, name="log.csv", encoding="utf-8"):
    (tmp_path / name).write_text(text, encoding)
    return tmp_path / name


@pytest.mark.parametrize(
    ("titles", "unit"),
    [
        (["Total duration (ms)", "durationMillis", "ms_played", "lengthmilliseconds", "tripdurationms"], 0.001),
        (["duration_sec", "Trip Seconds", "DURATIONSEC", "time [s]", "duration", "min_stay", "day_shift_length"], 1),
        (["Duration (min)", "trip_minutes", "minutes_held", "Dauer in Minuten", "DURATIONMIN"], 60),
        (["chargeTimeHrs", "Duration_hours", "CHARGETIMEHRS", "stay (h)"], 3_600),
        (["stay_days", "nights", "stays_in_week_nights", "LOS (Days)"], 86_400),
    ],
)
def test_a_header_names_the_unit(titles, unit):
    value = {0.001: 600_000, 1: 900}.get(unit, 90)
    for title in titles:
        assert seconds(held([value], title)) == [value * unit], title
        assert seconds(held([value], title, duration_unit="min")) == [value * 60]


def test_each_file_has_its_own_unit(tmp_path):
    written(tmp_path, "time,type,Duration (ms)\n2031-03-03 08:00,a,600000\n", "1.csv")
    written(tmp_path, "time,type,Duration (min)\n2031-03-03 09:00,a,10\n", "2.csv")
    assert seconds(read_log(tmp_path / "*.csv", duration="Duration")) == [600, 600]
    written(tmp_path, "time,type,Duration\n2031-03-03 10:00,a,10\n", "3.csv")
    with pytest.warns(GuessWarning, match="Duration read as seconds, so the median duration is 10 seconds"):
        read_log(tmp_path / "*.csv", duration="Duration")


@pytest.mark.parametrize(("value", "median"), [(4, "4 seconds"), (240, "240 seconds"), (600_000, "6.9 days")])
def test_an_implausible_duration_warns_until_its_unit_is_given(value, median):
    with pytest.warns(GuessWarning, match=f"median duration is {median}.*duration_unit="):
        assert "median" in held([value]).cautions()[0]
    assert seconds(held([value], duration_unit="seconds")) == [value]


def test_durations_that_a_spreadsheet_stored_as_days(tmp_path):
    frame = pd.DataFrame({"time": ["2031-03-03 08:00"], "type": ["a"], "held": pd.to_timedelta([1_200], "s")})
    frame.to_excel(tmp_path / "log.xlsx", index=False)
    with pytest.warns(GuessWarning, match="spreadsheets store durations as days"):
        read_log(tmp_path / "log.xlsx", duration="held")
    assert seconds(read_log(tmp_path / "log.xlsx", duration="held", duration_unit="days")) == [1_200]


def test_spans():
    spans = {"10m 0s": 600, "1h 5m 0s": 3_900, "2 days": 172_800, "P0DT0H20M0S": 1_200, "PT1.5H": 5_400, "P1W": 604_800}
    spans |= {"26:15:00": 94_500, "1 day, 2:15:00": 94_500, "1.02:15:00": 94_500, "0:00:01.25": 1.25, "1h30": 5_400}
    spans |= {"1 hour and 5 minutes": 3_900, "2,5 h": 9_000, "45 sec.": 45, "100:00:00": 360_000, "1d 02:15": 94_500}
    assert seconds(held(list(spans))) == list(spans.values())
    for wrong in "P1M", "3 months", "-0:10:00", "0:61:00", "600", "1h and so":
        with pytest.raises(InputError, match=r"Row 2.*not a duration.*--skip-bad-rows"):
            held(["1h", "2h", wrong])


@pytest.mark.parametrize("unit", ["ns", "us", "s", "m"])
def test_numpy_spans(unit):
    spans = np.array([1_200, 180_000], "timedelta64[s]").astype(f"timedelta64[{unit}]")
    for cells in spans, list(spans), pd.Series(spans):
        assert seconds(held(cells)) == [1_200, 180_000]


def test_a_span_of_two_parts_needs_its_unit():
    with pytest.raises(InputError, match=r"'12:30' may be hours and minutes.*duration_unit="):
        held(["1:02:30", "12:30"], skip_bad_rows=True)
    assert seconds(held(["12:30"], duration_unit="hours")) == seconds(held(["12:30"], "held (hh:mm)")) == [45_000]
    assert seconds(held(["12:30"], duration_unit="minutes")) == seconds(held(["12:30"], "held (mm:ss)")) == [750]


def test_durations_beside_plain_times():
    table = {"minute": [10, 200], "type": ["a", "b"], "stay_hours": [1, 0.5]}
    assert read_log(table, "minute", duration="stay_hours").durations.tolist() == [0.3, 0.15]
    spans = {"type": ["a", "b"], "stay": ["1h", "30m"]}
    assert read_log(spans | {"minute": [10, 200]}, "minute", duration="stay").durations.tolist() == [0.3, 0.15]
    with pytest.warns(GuessWarning, match="t read as seconds"):
        assert read_log(spans | {"t": [10, 200]}, "t", duration="stay").durations.tolist() == [18, 9]
    with pytest.raises(InputError, match="the times are plain numbers"):
        read_log({"t": [10, 200], "type": ["a", "b"], "stay": [1, 2]}, "t", duration="stay", duration_unit="h")


@pytest.mark.parametrize(
    ("title", "options", "message"),
    [
        ("stay (months)", {}, "not clear from its name"),
        ("held (hh:mm:ss)", {}, "not clear from its name"),
        ("held", {"duration_unit": "hrz"}, "Unknown duration_unit"),
        ("held", {"timezone": "Oslo"}, "no time zone 'Oslo'"),
        ("held", {"timezone": "../x"}, "no time zone"),
        ("held", {"episode_days": 0}, "episode_days must be"),
        ("held", {"episode_days": 1.5}, "episode_days must be"),
    ],
)
def test_bad_options(title, options, message):
    with pytest.raises(InputError, match=message):
        held([600], title, **options)


def test_offsets_count_between_start_and_end():
    began = ["2031-03-03T08:00-07:00", "2031-03-03 09:00 -0700 MST", "2031-03-03 10:00 GMT-0630"]
    ended = ["2031-03-03T15:20Z", "2031-03-03 16:10 UTC", "2031-03-03T22:05+05:30"]
    log = trips(began, ended)
    assert seconds(log) == [1_200, 600, 300] and (log.times * 24).tolist() == [8, 9, 10]
    with pytest.warns(GuessWarning, match="only one end"):
        trips(["2031-03-03 08:00"], ended[:1])
    assert seconds(trips(["2031-03-03 08:00"], ended[:1], timezone="America/Phoenix")) == [1_200]
    with pytest.warns(GuessWarning, match="several time zones"):
        trips([began[0], ended[1]], ended[:2])


@pytest.mark.parametrize("first", ["2031-03-30", "2031-10-26"])
def test_a_change_of_clocks_changes_no_duration(first, tmp_path):
    began = pd.Series(pd.date_range(first, periods=12, freq="17min", tz="UTC"))
    ended = began + pd.Timedelta(minutes=70)
    local = [times.dt.tz_convert("Europe/Oslo") for times in (began, ended)]
    pd.DataFrame({"began": local[0], "ended": local[1], "type": "mill"}).to_parquet(tmp_path / "log")
    since_1970 = [[time.timestamp() for time in times] for times in (began, ended)]
    logs = [trips(*local), read_log(tmp_path / "log", "began", end="ended"), trips(*(x.astype(str) for x in local))]
    for log in *logs, trips(began, ended, timezone="Europe/Oslo"), trips(*since_1970, timezone="Europe/Oslo"):
        assert seconds(log) == [4_200] * 12
        assert [row.time for row in log.rows()] == sorted(local[0].dt.tz_localize(None))


def test_times_with_no_offset_are_on_the_zones_clock():
    began = ["2031-03-30 01:50", "2031-10-26 02:50", "2031-10-26 09:00"]
    ended = ["2031-03-30 03:10", "2031-10-26 02:10", "9999-12-31 23:59"]
    assert seconds(trips(began, ended, timezone="Europe/Oslo", skip_empty_days=True))[:2] == [1_200, 1_200]


def test_a_zone_decides_the_days(tmp_path):
    path = written(tmp_path, "START_MS,from\n1940709600000,mill\n1940720400000,mill\n")
    log = read_log(path, time="START_MS", timezone="America/Montreal")
    assert len(read_log(path, time="START_MS")) == 2 and len(log) == 1 and (log.times * 24).tolist() == [18, 21]
    assert log_from_origin(json.loads(json.dumps(log.origin))).fingerprint == log.fingerprint


def test_starts_that_settle_no_order_do_not_settle_that_of_the_ends():
    times = ["3/3/2031 8:00", "3/3/2031 23:50"], ["3/3/2031 8:10", "3/4/2031 0:10"]
    with pytest.raises(InputError, match="day_first="):
        trips(*times)
    assert seconds(trips(*times, day_first=False)) == [600, 1_200]


def test_a_date_in_parts(tmp_path):
    rows = "2031,March,3,8,5,twin,2031-01-20\n2031,March,3,17,30,twin,2031-03-06\n2031,3,4,0,0,suite,2031-03-09\n"
    path = written(tmp_path, "arrival_year,arrival_month,arrival_day,hour,m,room,noted\n" + rows)
    moments = [dt.datetime(2031, 3, 3, 8, 5), dt.datetime(2031, 3, 3, 17, 30), dt.datetime(2031, 3, 4)]
    for time, dropped in ("1,2,3", {"hour": 0, "minute": 0}), ("3,2,1,hour", {"minute": 0}), ("2,3,1,hour,m", {}):
        log = read_log(path, time, "room")
        assert len(log) == 2 and [row.time for row in log.rows()] == [x.replace(**dropped) for x in moments]
    assert next(read_log(path, "noted,hour,m", "room", since="2031-03-06").rows()).time.minute == 30
    with pytest.raises(InputError, match=r"which column is the time.*arrival_year,arrival_month,arrival_day"):
        read_log(path, type="room")


def test_the_only_date_is_not_taken_if_it_is_named_for_another_event():
    with pytest.raises(InputError, match="which column is the time"):
        read_log({"room": ["twin"], "status_date": ["2031-01-20"]}, type="room")
    assert len(read_log({"year": [2031], "month": [1], "day": [20], "Datum": ["2031-01-20"], "type": ["a"]})) == 1


@pytest.mark.parametrize("placed", [[35, 410, 700], [3_500, 41_000, 70_000]])
def test_plain_times_are_one_episode(placed):
    table = {"order": ["o1", "o2", "o3"], "placed": placed, "kitchen": ["k1", "k2", "k1"]}
    log = read_log(table, "placed", "kitchen")
    assert len(log) == 1 and log.times.tolist() == pytest.approx([0.05, 41 / 70, 1])
    with pytest.warns(GuessWarning, match="if day names the episodes"):
        read_log(table | {"day": [1, 1, 2]}, "placed", "kitchen")


@pytest.mark.parametrize("title", ["demand", "num_trips", "Ride count", "requests"])
def test_a_table_of_demand_is_not_a_log(title):
    with pytest.warns(GuessWarning, match=f"{title} left unused"):
        read_log({"day": [1, 1], "time": [10, 20], "origin": ["a", "b"], title: [0.25, 1]}, "time", "origin", "day")


def test_an_unknown_encoding_is_asked_for(tmp_path):
    path = written(tmp_path, "시각,장소\n2031-03-03 08:00,방앗간\n2031-03-03 09:00,부두\n", encoding="cp949")
    with pytest.raises(InputError, match="encoding="):
        read_log(path, "시각", "장소")
    with pytest.raises(InputError, match="encoding="):
        read_log(path).rates(TypeGraph.from_matrix([[1]], type_labels=["부두"]))
    assert read_log(path, "시각", "장소", encoding="cp949").labels == ("방앗간", "부두")
