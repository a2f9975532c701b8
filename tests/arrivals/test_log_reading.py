import datetime as dt
import gzip
import json

import numpy as np
import pandas as pd
import pytest

from osm_gym import InputError, read_log
from osm_gym.arrivals.logs.reading import log_from_origin

RNG = np.random.default_rng(0)
MINUTES = [0, 30, 720, 750, 1439, *RNG.integers(3 * 1440, 400 * 1440, 200).tolist()]
MOMENTS = [dt.datetime(2014, 2, 27) + dt.timedelta(minutes=minutes) for minutes in MINUTES]
TYPES = RNG.choice(["a", "b", "7"], len(MOMENTS)).tolist()
EXPECTED = sorted(zip(MOMENTS, TYPES, strict=True), key=lambda row: row[0])


def rows(log):
    days = np.repeat(log.episode_names, np.diff(log.start))
    return [
        (dt.datetime.fromisoformat(day) + dt.timedelta(milliseconds=round(time * 86_400_000)), log.labels[label])
        for day, time, label in zip(days, log.times, log.types, strict=True)
    ]


def episodes(log):
    parts = zip(log.episode_names, log.start, log.start[1:], strict=False)
    return {name: [(log.labels[log.types[k]], log.times[k]) for k in range(a, b)] for name, a, b in parts}


def written(tmp_path, text):
    (tmp_path / "log.csv").write_text(text, encoding="utf-8")
    return tmp_path / "log.csv"


def epoch(moment):
    return (moment - dt.datetime(1970, 1, 1)).total_seconds()


def excel(moment):
    return (moment - dt.datetime(1899, 12, 30)) / dt.timedelta(days=1)


SPELLINGS = [
    *("%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%dT%H:%M:%S.%f-07:00", "%Y/%m/%d %H:%M:%S +0530"),
    *("%Y-%m-%d %H:%M:%S+02", "%Y-%m-%d %H:%M:%S UTC", "%Y-%m-%dT%H:%M+01:00[Europe/Paris]", "%Y%m%dT%H%M%SZ"),
    *("%Y%m%d%H%M%S", "%Y%m%d%H%M", "%Y%m%d %H%M", "%m/%d/%Y %I:%M %p", "%m/%d/%y %I:%M:%S%p", "%d/%m/%Y %H:%M"),
    *("%d.%m.%Y %H:%M:%S", "%d.%m.%y %H.%M", "%d-%m-%Y %Hh%M", "%d-%b-%y %H:%M", "%B %d, %Y at %I:%M %p", "%c"),
    *("%a, %d %b %Y %H:%M:%S GMT", "%d/%b/%Y:%H:%M:%S +0000", "%H:%M %d %B %Y", "%Y年%m月%d日 %H:%M"),
    *("%Y-%m-%d %H:%M:%S -0700 PDT", "%Y-%m-%d_%H-%M-%S"),
    "%a %b %d %Y %H:%M:%S GMT+0200 (Central European Summer Time)",
    lambda m: f"{m.month}/{m.day}/{m.year} {m.hour}:{m.minute:02}",
    lambda m: f"{m:%b} {m.day}th {m.year} {m:%I:%M} {'a.m.' if m.hour < 12 else 'p.m.'}",
    lambda m: f"{m:%d. %B %Y %H:%M}".replace("March", "März").replace("October", "Oktober"),
    lambda m: f"{m:%Y-%m-%d %H:%M}".removesuffix(" 00:00"),
    *(epoch, lambda m: int(epoch(m)), lambda m: int(epoch(m)) * 1000, lambda m: int(epoch(m)) * 10**9),
    *(excel, lambda m: str(excel(m)).replace(".", ",")),
]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_times_are_read_as_written(spelling, tmp_path, monkeypatch):
    monkeypatch.setattr("osm_gym.arrivals.logs.times._CHUNK", 64)
    cells = [spelling(moment) if callable(spelling) else moment.strftime(spelling) for moment in MOMENTS]
    frame = pd.DataFrame({"station": TYPES, "started": cells})
    frame.to_csv(tmp_path / "log.csv", index=False)
    assert rows(read_log(tmp_path / "log.csv")) == rows(read_log(frame, time="started", type="station")) == EXPECTED


@pytest.mark.parametrize("date", ["%Y-%m-%d", "%d/%m/%Y", "%Y%m%d", dt.datetime.date, lambda m: int(excel(m))])
@pytest.mark.parametrize("clock", ["%H:%M", "%I:%M %p", dt.datetime.time, lambda m: excel(m) % 1])
def test_a_date_and_a_time_in_two_columns(date, clock):
    table = {
        name: [how(moment) if callable(how) else moment.strftime(how) for moment in MOMENTS]
        for name, how in (("Time", clock), ("Date", date))
    }
    for time in (None, "Date,Time", ("Time", "Date"), "Date", "Time"):
        assert rows(read_log(table | {"who": TYPES}, time=time)) == EXPECTED


@pytest.mark.parametrize("name", ["log.xlsx", "log.parquet", "log.jsonl", "log.tsv.gz", "bare.txt", "indexed.csv"])
def test_every_table_format(name, tmp_path):
    frame, path = pd.DataFrame({"wann": MOMENTS, "wo": TYPES}), tmp_path / name
    {
        "log.xlsx": lambda: frame.to_excel(path, index=False),
        "log.parquet": lambda: frame.assign(wann=frame.wann.dt.tz_localize("Asia/Tokyo")).to_parquet(path),
        "log.jsonl": lambda: frame.to_json(path, orient="records", lines=True, date_format="iso"),
        "log.tsv.gz": lambda: path.write_bytes(gzip.compress(frame.to_csv(sep="\t", index=False).encode("utf-16"))),
        "bare.txt": lambda: path.write_text("".join(f"{m} {t}\n" for m, t in zip(MOMENTS, TYPES, strict=True))),
        "indexed.csv": lambda: frame.to_csv(path),
    }[name]()
    assert rows(read_log(path)) == EXPECTED


def test_a_frame_keeps_its_zones_clock_and_may_have_it_as_its_index():
    frame = pd.DataFrame({"type": TYPES}, pd.DatetimeIndex(MOMENTS).tz_localize("Asia/Tokyo"))
    assert rows(read_log(frame)) == EXPECTED


def test_days_without_rows_are_empty_episodes_and_ties_keep_their_order():
    log = read_log({"time": ["2014-03-03 06:00", "2014-02-28 12:00", "2014-02-28 12:00"], "type": ["a", "c", "b"]})
    days = {"2014-02-28": [("c", 0.5), ("b", 0.5)], "2014-03-01": [], "2014-03-02": [], "2014-03-03": [("a", 0.25)]}
    assert episodes(log) == days and "4 days (2014-02-28 to 2014-03-03), 2 with no arrivals" in log.describe()


def test_the_start_is_preferred_to_the_end():
    table = {"ended_at": ["2014-03-04 06:00"], "started_at": ["2014-03-03 06:00"], "end station": ["z"]}
    assert rows(read_log(table | {"start station": ["a"]})) == [(dt.datetime(2014, 3, 3, 6), "a")]


def test_the_order_of_day_and_month():
    table = {"time": ["03/04/2014 10:00"], "type": ["a"]}
    with pytest.raises(InputError, match=r"03/04/2014.*day_first=.*--day-first or --month-first"):
        read_log(table)
    assert read_log(table, day_first=True).episode_names == ("2014-04-03",)
    assert read_log(table, day_first=False).episode_names == ("2014-03-04",)
    assert read_log({"time": ["03.04.2014 10:00"], "type": ["a"]}).episode_names == ("2014-04-03",)
    with pytest.raises(InputError, match="not a day of the calendar with the month first"):
        read_log({"time": ["13/04/2014 10:00"], "type": ["a"]}, day_first=False)


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        ([0.5, 0.25, 0.125], [0.5, 0.25, 0.125]),
        ([198.5, 50, 25], [0.9925, 0.25, 0.125]),
        ([80_000, 40_000, 20_000], [1, 0.5, 0.25]),
        (["12:00", "6:00", "3 AM"], [0.5, 0.25, 0.125]),
        (pd.to_timedelta([24, 12, 6], "h"), [0.5, 0.25, 0.125]),
        (["2014-01-09 12:00", "2014-01-09 06:00", "2014-01-02 03:00"], [0.5, 0.25, 0.125]),
        (["2014-01-10 00:00", "2014-01-09 12:00", "2014-01-02 06:00"], [0.5, 0.25, 0.125]),
    ],
)
def test_episodes_of_a_column_share_one_scale(times, expected):
    log = read_log({"run": [10, 10, 9.0], "time": times, "type": ["a", "b", "c"]}, episode="run")
    assert log.episode_names == ("9", "10") and not log.dated and log.start.tolist() == [0, 1, 3]
    assert log.times.tolist() == pytest.approx(expected[::-1]) and log.times.max() < 1


def test_an_episodes_times_do_not_depend_on_its_later_rows():
    table = {"episode": [1] * 5 + [2] * 4, "type": list("abcdeabcd")}
    for whole in (table, table | {"time": [1, 2, 3, 4, 50, 1, 2, 3, 40]}):
        cut = {name: cells[:-2] for name, cells in whole.items()}
        assert episodes(read_log(cut))["2"] == episodes(read_log(whole))["2"][:2]


def test_an_episode_column_of_dates_can_be_split_by_date():
    table = {"day": ["13/01/2014", "02/02/2014", "02/01/2014"], "time": ["6:00"] * 3, "type": list("abc")}
    past, _ = read_log(table, episode="day").split("2014-02-01")
    assert episodes(past) == {"2014-01-02": [("c", 0.25)], "2014-01-13": [("a", 0.25)]}


def test_unsettled_dates_in_an_episode_column_are_not_taken_for_names(tmp_path):
    path = written(tmp_path, "episode,time,type\n05/05/2014,6:00,a\n03/04/2014,6:00,b\n")
    with pytest.raises(InputError, match=r"line 3: '03/04/2014'.*--day-first or --month-first"):
        read_log(path)
    assert read_log(path, day_first=False).episode_names == ("2014-03-04", "2014-05-05")
    assert not read_log({"episode": ["03/04/2014", "trial"], "type": ["a", "b"]}).dated


def test_a_part_is_read_again_from_its_origin(tmp_path):
    path = written(tmp_path, "d;c;who\n" + "".join(f"0{day}/04/2014;10:0{day};a\n" for day in range(1, 8)))
    part = read_log(path, time=("d", "c"), day_first=True).split(2)[1].split(3)[0]
    again = log_from_origin(json.loads(json.dumps(part.origin)))
    assert rows(again) == rows(part) and again.fingerprint == part.fingerprint and len(again) == 3
    assert read_log({"time": MOMENTS, "type": TYPES}).origin is None


@pytest.mark.parametrize(
    ("third", "message"),
    [
        ("2014-02-30 10:00,a", "not a day of the calendar"),
        ("2014-02-03 25:00,a", "no such time of day"),
        ("2014-02-03 13:00 AM,a", "no such time of day"),
        ("soon,a", "not a date or a time"),
        ("2014-02-03 10:00 or so,a", "not a date or a time"),
        ("10:00,a", "has no date"),
        (",a", "time is missing"),
        ("2014-02-03 10:00,", "type is missing"),
        ("1970-01-01 00:00,a", "over the limit of 10,000"),
    ],
)
def test_a_bad_row_is_named_by_its_line(third, message, tmp_path):
    with pytest.raises(InputError, match=f"log.csv, line 4: .*{message}"):
        read_log(written(tmp_path, f"time,type\n2014-02-01 10:00,a\n\n{third}\n2014-02-04 10:00,b\n"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,type\n", "no rows"),
        ("time,type\ntime,type\n", "no rows"),
        ("time,type\n13/01/2014,a\n14/01/2014,a\n01/15/2014,a\n", "line 4.*different orders"),
        ("time,type\n14-09-01,a\n14-09-02,a\n", "may begin with its year"),
        ("time,type\n0.5,a\n", "--episode-column"),
        ("time,type\n08:30,a\n", "--episode-column"),
        ("time,type\n1400000000,a\n1400000001,a\nx,a\n", "line 4.*not a number"),
        ("time,type\n1400000000,a\n1400000001,a\n1400000001000,a\n", "line 4.*not in seconds"),
        ("time,p,q\n2014-01-01,a,b\n", "--type-column.*p, q"),
        ("p,q,type\n2014-01-01 1:00,2014-01-01 2:00,b\n", "--time-column.*p, q"),
        ("episode,time,type\n1,-2,b\n", "negative"),
    ],
)
def test_bad_logs(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read_log(written(tmp_path, text))


def test_bad_sources_and_the_limit_on_rows(tmp_path, monkeypatch):
    monkeypatch.setattr("osm_gym.arrivals.logs.reading.MAX_ROWS", 100)
    for source, options, message in (
        ("bikeshar", {}, "Did you mean 'bikeshare'"),
        ("bikeshare", {"time": "t"}, "Leave out"),
        (tmp_path / "absent.csv", {}, "Cannot read"),
        ({"time": MOMENTS, "type": TYPES}, {"time": "tim"}, "no column 'tim'"),
        ({"time": MOMENTS, "type": TYPES}, {}, "limit of 100 rows"),
    ):
        with pytest.raises(InputError, match=message):
            read_log(source, **options)


@pytest.mark.parametrize("clocks", [("1730", "815"), ("173000", "081500")])
def test_a_clock_written_as_one_number(clocks):
    log = read_log({"date": ["2014-09-01"] * 2, "time": list(clocks), "type": ["a", "b"]})
    assert (log.times * 24).tolist() == pytest.approx([8.25, 17.5])


def test_unused_columns_are_named_and_those_that_matter_are_not_passed_over():
    table = {"date": ["2014-09-01"], "time": ["5:30"], "type": ["a"]}
    assert "unused: fare" in read_log(table | {"fare": [2]}).describe()
    with pytest.raises(InputError, match="half holds AM or PM"):
        read_log(table | {"half": ["PM"]})
    with pytest.warns(UserWarning, match="count left unused"):
        read_log(table | {"count": [5]})
