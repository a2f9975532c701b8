import numpy as np
import pandas as pd
import pytest

from osm_gym import InputError, TypeGraph, read_log
from osm_gym.graphs.type_graph import NEVER

ZONES = TypeGraph.from_matrix([[1, 0.5], [0, 2]], capacities=[2, 1], type_labels="78", offline_labels="78")
TRIPS = pd.DataFrame(
    {
        "began": pd.to_datetime(["2031-05-01 06:00", "2031-05-01 23:30", "2031-05-01 18:00", "2031-05-02 09:00"]),
        "from": [7, 7, 8, 8],
        "to": [8.0, 8, 7, 99],
        "seconds": [600, 3_600, 1_200, 60],
    }
)
SPANS = pd.to_timedelta(TRIPS.seconds, "s")


def trips(frame=TRIPS, **options):
    return read_log(frame, time="began", type="from", destination="to", **options or {"duration": "seconds"})


def test_durations_ends_and_spans_agree(tmp_path):
    frame = TRIPS.assign(ended=TRIPS.began + SPANS, span=SPANS, grouped=[f"{s:,.1f}" for s in TRIPS.seconds])
    frame.to_csv(tmp_path / "trips.csv", index=False)
    for source in frame, tmp_path / "trips.csv":
        for options in {"end": "ended"}, *({"duration": name} for name in ("seconds", "span", "grouped")):
            assert (trips(source, **options).durations * 86_400).tolist() == pytest.approx([600, 1_200, 3_600, 60])
    assert trips().fingerprint != trips(TRIPS.assign(seconds=1)).fingerprint


def test_a_fleet_has_every_pair_and_a_way_out():
    past, future = trips().split(1)
    fleet = past.fleet(ZONES, periods=2)
    assert fleet.type_labels == ("7 -> 7", "7 -> 8", "7 -> elsewhere", "8 -> 7", "8 -> 8", "8 -> elsewhere")
    assert fleet.destination_vertices.tolist() == [0, 1, NEVER] * 2
    assert fleet.weights.toarray().tolist() == [[1, 0.5]] * 3 + [[0, 2]] * 3
    assert fleet.period_rates.tolist() == [[0, 0], [1, 1], [0, 0], [0, 1], [0, 0], [0, 0]]
    assert (fleet.durations * 86_400).tolist() == pytest.approx([1_800, 2_100, 1_800, 1_200, 1_800, 1_800])
    assert future.episodes_on(fleet).types.tolist() == [5] and future.strangers(fleet) == 0
    assert past.fleet(fleet) == fleet and past.was_fitted(fleet) and not future.was_fitted(fleet)


def test_trips_play_by_origin_on_a_plain_graph():
    assert trips().rates(ZONES).tolist() == [1, 1]


def test_without_destinations_units_return_home():
    fleet = read_log(TRIPS, time="began", type="from", duration="seconds").fleet(ZONES)
    assert fleet.destinations == (None, None) and (fleet.durations * 86_400).tolist() == pytest.approx([2_100, 630])


def test_a_log_with_no_durations_takes_the_graphs():
    log = trips(duration=None)
    assert set(log.fleet(ZONES.replace(durations=0.5)).durations) == {0.5}
    with pytest.raises(InputError, match="--duration-column"):
        log.fleet(ZONES)
    with pytest.raises(InputError, match="No destination in log"):
        trips().fleet(ZONES.replace(offline_labels="xy"))


def test_a_return_at_the_second_of_an_arrival_is_a_tie():
    seconds = np.sort(np.random.default_rng(0).integers(86_400, size=2_000))
    began = pd.Series(np.datetime64("2031-05-01") + seconds.astype("timedelta64[s]"))
    log = read_log({"began": began[:-1], "ended": began[1:], "type": [7] * 1_999}, end="ended")
    assert np.abs((log.times + log.durations)[:-1] - log.times[1:]).max() < 1e-15


def test_durations_have_the_unit_of_plain_times():
    table = {"episode": [1, 1], "time": [10, 200], "type": [7, 8], "stay": [50, 20], "left": [60, 220]}
    for options in {"duration": "stay"}, {"end": "left"}:
        assert read_log(table, time="time", **options).durations.tolist() == [0.25, 0.1]


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"seconds": [1, -5, 1, 1]}, {}, "Row 1.*duration -5 is negative"),
        ({"seconds": [1, 1, None, 1]}, {}, "Row 2.*duration is missing"),
        ({"to": [8, None, 7, 7]}, {}, "Row 1.*destination is missing"),
        ({"ended": TRIPS.began - SPANS}, {"end": "ended"}, "Row 0.*end is before the start"),
        ({"ended": TRIPS.began}, {"duration": "ended"}, "--end-column"),
        ({}, {"end": "seconds"}, "not written as the start"),
        ({}, {"end": "began", "duration": "seconds"}, "not both"),
    ],
)
def test_bad_trips(changes, options, message):
    with pytest.raises(InputError, match=message):
        trips(TRIPS.assign(**changes), **options)
