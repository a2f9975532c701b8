import json
import math

import numpy as np
import pandas as pd
import pytest

from osm_gym import GuessWarning, InputError, from_points, load_graph

ZONES = {"zone": ["a", "b", "far"], "x": [0, 3, 90], "y": [0, 4, 90], "rate": [0.5, 2, 1]}
DEPOTS = {"depot_id": [7, 8], "x": [0, 6], "y": [0, 8], "capacity": [3, 1]}


def haversine(one, other):
    (a, p), (b, q) = map(math.radians, one), map(math.radians, other)
    return (
        2
        * 6_371_000
        * math.asin(math.sqrt(math.sin((a - b) / 2) ** 2 + math.cos(a) * math.cos(b) * math.sin((p - q) / 2) ** 2))
    )


@pytest.mark.parametrize(
    ("latitudes", "longitudes", "radius"),
    [
        ((37.7, 37.8), (-122.5, -122.4), 3_000),
        ((-17, -16), (179.5, 180.5), 40_000),
        ((89.9, 90), (-180, 180), 8_000),
        ((-90, 90), (-180, 180), 9e6),
        ((-90, 90), (-180, 180), 3e7),
    ],
)
def test_places_on_earth_against_every_pair(latitudes, longitudes, radius):
    rng = np.random.default_rng(0)
    places = np.column_stack([rng.uniform(*latitudes, 70), (rng.uniform(*longitudes, 70) + 180) % 360 - 180])
    frame = pd.DataFrame(places, columns=["Lat", "Long"])
    metres = np.array([[haversine(one, other) for other in places[30:]] for one in places[:40]])
    graph = from_points(frame[:40], frame[30:], radius=radius)
    assert graph.weights.toarray() == pytest.approx(np.maximum(1 - metres / radius, 0), abs=1e-9)
    assert graph.n_edges == (metres < radius).sum() > 100


def test_every_kind_of_table_gives_the_same_graph(tmp_path):
    frame = pd.DataFrame(ZONES)
    frame.to_csv(tmp_path / "zones.csv", sep=";", decimal=",", index=False)
    frame.to_excel(tmp_path / "zones.xlsx")
    indexed = frame.set_index("zone")
    for zones in (ZONES, frame, indexed, indexed.to_dict("index"), frame.to_dict("records"), *tmp_path.iterdir()):
        graph = from_points(zones, DEPOTS, radius=10)
        assert graph.weights.toarray().tolist() == [[1, 0], [0.5, 0.5], [0, 0]]
        assert (graph.type_labels, graph.offline_labels) == (("a", "b", "far"), ("7", "8"))
        assert (graph.rates.tolist(), graph.capacities.tolist()) == ([0.5, 2, 1], [3, 1])


def test_weights_and_other_options():
    for weight in (lambda d: np.exp(-d), lambda d: math.exp(-d), lambda d: math.exp(-d) if d < 99 else 0):
        assert from_points(ZONES, DEPOTS, 10, weight=weight).weights.data == pytest.approx(np.exp([0, -10, -5, -5]))
    depots = {"e": [0], "n": [1], "docks": [4], "code": [55]}
    columns = {}, {"x": "e", "y": "n", "capacity": "docks", "label": "code"}
    graph = from_points(ZONES, depots, 10, weight=1, rates=2, columns=columns)
    assert not graph.weighted and (graph.rates.sum(), graph.capacities[0], graph.offline_labels) == (6, 4, ("55",))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"radius": 0}, "radius must be"),
        ({"radius": "5"}, "radius must be"),
        ({"weight": lambda d: 1 - d}, "weight at distance 10 is -9"),
        ({"weight": lambda d: d[:1]}, "one weight for each"),
        ({"offline": {"x": [500], "y": [0]}}, "larger radius"),
        ({"offline": {"lat": [0], "lon": [0]}}, "same kind"),
        ({"offline": {"lat": [-122.4], "lon": [37.7]}}, "swapped"),
        ({"offline": {"x": [0, None], "y": [0, 1]}}, "Row 1.*x is missing"),
        ({"offline": {"x": ["1,200"], "y": [0]}}, "decimal or thousands"),
        ({"offline": DEPOTS | {"depot_id": [7, 7.0]}}, "'7' is used twice"),
        ({"offline": DEPOTS | {"capacity": [1, 1.5]}}, "whole number"),
        ({"offline": {"depot": (0, 1)}}, "latitude and longitude, or x and y"),
        ({"columns": {"lat": "x"}}, "kind of column"),
    ],
)
def test_bad_points(changes, message):
    with pytest.raises(InputError, match=message):
        from_points(**{"types": ZONES, "offline": DEPOTS, "radius": 10} | changes)


def test_too_many_pairs_are_refused_before_they_are_listed():
    crowd = {"x": np.linspace(0, 1, 8_000), "y": np.zeros(8_000)}
    with pytest.raises(InputError, match="64,000,000 edges is over the limit"):
        from_points(crowd, crowd, 5)


@pytest.mark.parametrize(
    "table",
    [
        {"name": ["4", "2"], "type": ["shop", "shop"], "x": [0, 1], "y": [0, 0], "arrival_rate": [3, 5]},
        {"x": [0, 1], "y": [0, 0], "zone": [4, 2], "rate": [3, 5]},
        pd.DataFrame({"x": [0, 1], "y": [0, 0], "rate": [3, 5]}, [4, 2]),
    ],
)
def test_labels_and_rates_are_found(table):
    graph = from_points(table, {"x": [0], "y": [0]}, 2)
    assert (graph.type_labels, graph.rates.tolist()) == (("4", "2"), [3, 5])


def test_a_table_of_trips_gives_its_places(tmp_path):
    rows = ["mill,58.0,11.0,600", "pier,58.0,11.003,600", "mill,58.0001,11.0,9", "mill,0,0,9", "mill,58.0,11.0,9"]
    (path := tmp_path / "trips.csv").write_text("\n".join(["from,from_lat,from_lon,seconds", *rows]))
    columns = {"label": "from", "latitude": "from_lat", "longitude": "from_lon"}
    graph = from_points(path, path, 400, columns=columns)
    apart = 1 - haversine((58, 11), (58, 11.003)) / 400
    assert graph.type_labels == ("mill", "pier") and graph.weights.data == pytest.approx([1, apart, apart, 1])
    zones = load_graph(path, columns={"type": "from", "offline": "from"})
    assert zones.weights.toarray().tolist() == [[1, 0], [0, 1]] and zones.offline_labels == ("mill", "pier")
    path.write_text("from,from_lat,from_lon\nmill,58,11\nmill,59,11\n")
    with pytest.raises(InputError, match="'mill' is used twice"):
        from_points(path, path, 400, columns=columns)


def test_places_with_blank_cells_can_be_skipped(tmp_path):
    (path := tmp_path / "stations.csv").write_text("id,lat,lon\nmill,58.0,11.0\nplanned,,\n,58,11\npier,58.0,11.003\n")
    with pytest.raises(InputError, match=r"2 rows cannot be used.*skip_bad_rows"):
        from_points(path, path, 400)
    graph = from_points(path, path, 400, skip_bad_rows=True)
    assert (graph.offline_labels, graph.n_edges) == (("mill", "pier"), 4) and "left out" in graph.describe()
    unlabelled = {"x": [0, None, 2], "y": [0, 0, 0]}
    assert from_points(unlabelled, unlabelled, 1, skip_bad_rows=True).type_labels == ("0", "2")


def test_degrees_that_are_called_x_and_y():
    table = {"id": [1, 2, 3], "x": [11, 11.003, 11.2], "y": [58, 58, 58.1]}
    with pytest.warns(GuessWarning, match="if they are degrees"):
        assert from_points(table, table, 400).cautions
    assert from_points(table, table, 400, columns={"longitude": "x", "latitude": "y"}).n_edges == 5
    assert from_points(table, table, 400, columns={"x": "x", "y": "y"}).n_edges == 9


@pytest.mark.parametrize("indent", [None, 1])
def test_a_gbfs_station_without_a_capacity(indent, tmp_path):
    stations = [{"station_id": name, "name": [{"text": name}], "lat": 10, "lon": 20} for name in ("mill", "pier")]
    stations[1]["capacity"] = 20
    parsed = {"notes": [], "data": {"_operator": "made up", "stations": stations}}
    (tmp_path / "stations.json").write_text(json.dumps(parsed, indent=indent))
    for source in parsed, tmp_path / "stations.json":
        with pytest.raises(InputError, match="capacity is missing for 'mill'"):
            from_points(source, source, 500)
        assert from_points(source, source, 500, capacities=4).capacities.tolist() == [4, 4]
        assert from_points(source, source, 500, skip_bad_rows=True).capacities.tolist() == [20]
