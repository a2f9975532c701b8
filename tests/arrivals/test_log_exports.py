"""Logs as they are published: in several files, with stray dates, closed days and bad rows."""

import datetime as dt
import json
import uuid
from pathlib import Path

import openpyxl
import pandas as pd
import pyarrow
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from pyarrow import parquet

from osm_gym import GuessWarning, InputError, from_points, load_graph, read_log
from osm_gym.arrivals.logs.reading import log_from_origin

from helpers import needs_data

EXPORTS = Path(__file__).parents[1] / "samples" / "exports"
GRAPH = load_graph(EXPORTS / "edges.csv")


def written(tmp_path, text, name="log.csv"):
    (tmp_path / name).write_text(text, encoding="utf-8")
    return tmp_path / name


def read_again(log):
    return log_from_origin(json.loads(json.dumps(log.origin)))


def test_a_stray_date_is_pointed_out_and_can_be_cut_off():
    with pytest.warns(GuessWarning, match=r"60 days with only 1 arrival.*--since 2031-05-01"):
        (_,) = read_log(EXPORTS / "stray-date.csv").cautions(GRAPH)
    log = read_log(EXPORTS / "stray-date.csv", since=dt.date(2031, 5, 1))
    assert dict(zip(GRAPH.type_labels, log.rates(GRAPH), strict=True)) == {"quay": 2, "hill": 3}
    assert "1 row left out (before 2031-05-01)" in log.describe() and not log.cautions(GRAPH)
    assert read_again(log).fingerprint == log.fingerprint


def test_strays_at_both_ends_of_a_busy_month():
    times = [*pd.date_range("2031-05-01", "2031-05-31 23:00", freq="h"), *pd.to_datetime(["2031-04-30", "2031-06-12"])]
    with pytest.warns(GuessWarning, match="--since 2031-05-01 --until 2031-06-01"):
        read_log({"time": times, "type": ["quay"] * len(times)})
    times.append(pd.Timestamp("1970-01-01"))
    log = read_log({"time": times, "type": ["quay"] * len(times)}, since="2031-05-01", until="2031-06-01")
    assert len(log) == 31 and "1 row left out (from 2031-06-01 on)" in log.describe()


def test_a_range_keeps_the_order_of_day_and_month_and_ignores_bad_labels_outside_it():
    table = {"time": ["02/05/2031 08:00", "25/05/2031 08:00"], "type": ["quay", ""]}
    assert read_log(table, until="2031-05-10").episode_names == ("2031-05-02",)
    with pytest.raises(InputError, match="runs from 2031-05-02 to 2031-05-25"):
        read_log(table, since="2032-01-01")
    runs = {"episode": ["x", "x", "y"], "time": ["2031-05-01 23:00", "2031-05-02 01:00", "2031-05-02 08:00"]}
    assert read_log(runs | {"type": list("abc")}, since="2031-05-02").episode_names == ("y",)
    with pytest.raises(InputError, match="has no dates"):
        read_log({"episode": [1], "type": ["a"]}, since="2031-05-02")


@needs_data
def test_a_range_of_a_public_log():
    log = read_log("manhattan-test", since="2015-01-20", until="2015-02-07")
    assert log.episode_names == ("2015-01-22", "2015-02-06") and read_again(log).fingerprint == log.fingerprint
    assert next(log.rows())[:3] == ("2015-01-22", "manhattan/trip_data/trips_2015-01-22.csv", 2)


def test_closed_days():
    with pytest.warns(GuessWarning, match=r"2 of 12 days are empty.*--skip-empty-days"):
        assert read_log(EXPORTS / "working-days.csv").rates(GRAPH).sum() == pytest.approx(10 / 3)
    log = read_log(EXPORTS / "working-days.csv", skip_empty_days=True)
    assert log.rates(GRAPH).sum() == 4 and "2 empty days left out" in log.describe()
    assert read_again(log.split("2031-05-10")[1]).episode_names[0] == "2031-05-12"


def test_blank_cells():
    with pytest.raises(InputError, match=r"line 3: the type is missing.*1 row cannot be used.*--skip-bad-rows"):
        read_log(EXPORTS / "blank-cells.csv")
    log = read_log(EXPORTS / "blank-cells.csv", skip_bad_rows=True)
    assert read_again(log).n_arrivals == 3 and "1 row left out (type missing)" in log.describe()


def test_bad_rows_are_counted_by_cause(tmp_path):
    day = "2031-05-01 "
    rows = [f"0,a,b,{day}09:00", f",a,b,{day}09:00", f"{day}08:00,NA,b,{day}09:00", f"{day}08:00,,b,{day}09:00"]
    rows += [f"{day}08:00,a,NULL,{day}09:00", f"{day}08:00,a,b,{day}07:00", f"{day}08:00,a,b,", f"{day}08:00,a,b,c,d"]
    path = written(tmp_path, "\n".join(["time,from,to,end", *rows, *[f"{day}08:00,a,b,{day}09:00"] * 2]))
    with pytest.raises(InputError, match="8 rows cannot be used"):
        read_log(path, destination="to", end="end")
    log = read_log(path, destination="to", end="end", skip_bad_rows=True)
    assert [row.row for row in log.rows()] == [6, 10, 11] and "2 rows left out (type missing)" in log.describe()
    for reason in "time unreadable", "time missing", "end before start", "too many cells":
        assert f"1 row left out ({reason})" in log.describe()


def test_skipping_hides_no_doubt_about_the_order_of_day_and_month():
    table = {"time": ["02/05/2031", "25/05/2031"], "type": ["a", "a"]}
    with pytest.raises(InputError, match="with the month first"):
        read_log(table, day_first=False, skip_bad_rows=True)


def test_several_files_are_one_log(tmp_path):
    may = written(tmp_path, "time,zone\n31/05/2031 09:00,quay\n31/05/2031 08:00,hill\n", "trips-1.csv")
    june = written(tmp_path, "zone;time\nhill;01/06/2031 10:00\n", "trips-2.csv")
    pd.DataFrame({"time": [dt.datetime(2031, 6, 2)], "zone": [7]}).to_parquet(tmp_path / "trips-3.parquet")
    log = read_log(tmp_path / "trips-*")
    assert [(Path(row.file).stem, row.row, row.time, row.label) for row in log.rows()] == [
        ("trips-1", 3, dt.datetime(2031, 5, 31, 8), "hill"),
        ("trips-1", 2, dt.datetime(2031, 5, 31, 9), "quay"),
        ("trips-2", 2, dt.datetime(2031, 6, 1, 10), "hill"),
        ("trips-3", 1, dt.datetime(2031, 6, 2), "7"),
    ]
    assert list(log.split(1)[1].rows()) == list(log.rows())[2:]
    later = written(tmp_path, "time,zone\nsoon,quay\n", "trips-4.csv")
    assert read_again(log).fingerprint == log.fingerprint
    for sources, message in ([may, later], "trips-4.csv, line 2"), ([june, june], "twice"), ("no-*.csv", "No file"):
        with pytest.raises(InputError, match=message):
            read_log(sources)


def test_labels_that_the_graph_lacks():
    log = read_log(EXPORTS / "letter-case.csv")
    for use in log.rates, log.episodes_on:
        with pytest.warns(GuessWarning, match=r"10 of 11 arrivals.*Is 'Hill' meant to be 'hill'"):
            use(GRAPH)

    def cautions(*labels):
        return read_log({"time": ["2031-05-01 08:00"] * len(labels), "type": labels}).cautions(GRAPH)

    assert not cautions("moor", *["quay"] * 50)
    assert "'hill'?" in cautions("hil", *["quay"] * 50)[0] and "1 of 2" in cautions("moor", "quay")[0]


def test_a_half_converted_column_is_refused():
    for day_first in None, True:
        with pytest.raises(InputError, match=r"row 2.*day and month swapped"):
            read_log(EXPORTS / "half-converted.xlsx", day_first=day_first)
    assert len(read_log({"time": ["2031-05-11", "2031-05-12", "13/05/2031"], "type": list("aaa")})) == 3


def test_a_bare_sequence_is_one_episode(tmp_path):
    for log in read_log(EXPORTS / "sequence.txt", type=1), read_log(written(tmp_path, "zone\nquay\nhill\nhill\n")):
        assert len(log) == 1 and [row.label for row in log.rows()] == ["quay", "hill", "hill"]
    assert read_log(written(tmp_path, "north quay\nnorth hill\n"), type=1).labels == ("north hill", "north quay")
    assert read_log(written(tmp_path, '"north quay"\n"hill"\n'), type=1).labels == ("hill", "north quay")


def test_the_flag_for_a_logs_sheet():
    with pytest.raises(InputError, match="--log-sheet"):
        read_log(EXPORTS / "two-sheets.xlsx")


def test_a_cell_may_have_any_number_of_lines(tmp_path):
    assert read_log(EXPORTS / "addresses.csv", time="time").n_arrivals == 4
    row = '2031-05-01 08:00;quay;"' + "a, b\n\n# c\n" * 300 + '"\n'
    assert read_log(written(tmp_path, "time;zone;note\n" + row * 5)).n_arrivals == 5
    with pytest.raises(InputError, match="line 2: a quote is never closed"):
        read_log(written(tmp_path, 'time,zone\n2031-05-01,"quay\n' + "2031-05-01,hill\n" * 30 + '2031-05-01,"hill"\n'))


def test_parquet_columns_of_rare_types(tmp_path):
    assert read_log(EXPORTS / "unused-column.parquet").n_arrivals == 2
    key = uuid.UUID(int=7)
    columns = {"time": [dt.datetime(2031, 5, 1)], "zone": [b"quay"], "key": pyarrow.array([key.bytes], pyarrow.uuid())}
    parquet.write_table(pyarrow.table(columns | {"extra": pyarrow.array(["{}"], pyarrow.json_())}), tmp_path / "log")
    assert read_log(tmp_path / "log").labels == ("quay",)
    assert read_log(tmp_path / "log", type="key").labels == (str(key),)


@pytest.mark.parametrize("name", ["stations.csv", "stations.json"])
def test_stations_are_labelled_as_their_trips_are(name):
    graph = from_points(EXPORTS / name, EXPORTS / name, 500)
    assert (graph.offline_labels, graph.capacities.tolist()) == (("71", "72"), [3, 2])
    assert read_log(EXPORTS / "station-trips.csv").rates(graph).tolist() == [1, 1]


@pytest.mark.parametrize("offset", ["+02:00", "-07:00", "Z"])
def test_an_offset_after_a_date_is_no_time_of_day(offset):
    log = read_log({"time": [f"2014-09-01{offset}"], "type": ["a"]})
    assert (log.episode_names, log.times.tolist()) == (("2014-09-01",), [0])
    assert read_log({"time": ["2014-09-01-06:00", "2014-09-01-18:00"], "type": list("ab")}).times.tolist() == [
        0.25,
        0.75,
    ]


def test_day_numbers_in_a_1904_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    book.active.append(["time", "zone"])
    book.active.append([(dt.date(2031, 5, 1) - dt.date(1904, 1, 1)).days + 0.5, "quay"])
    book.save(tmp_path / "log.xlsx")
    assert next(read_log(tmp_path / "log.xlsx").rows()).time == dt.datetime(2031, 5, 1, 12)
