import datetime as dt
from collections import Counter

import numpy as np
import pytest

from osm_gym import InputError, TypeGraph, load_graph, read_log

from helpers import needs_data

RNG = np.random.default_rng(1)
HOURS = RNG.integers(0, 20 * 24, 900).tolist()  # On the hour, where rounding could put one in the wrong period.
TYPES = RNG.choice(["7.0", "b", "stranger"], 900).tolist()
GRAPH = TypeGraph.from_matrix(np.eye(3), type_labels=["b", 7, "never"])


@pytest.fixture(scope="module")
def log():
    return read_log({"time": [dt.datetime(2014, 8, 20) + dt.timedelta(hours=hour) for hour in HOURS], "type": TYPES})


@pytest.mark.parametrize(
    "at", ["2014-09-01", dt.date(2014, 9, 1), dt.datetime(2014, 9, 1), np.datetime64("2014-09-01"), 12]
)
def test_split(log, at):
    past, future = log.split(at)
    assert (len(past), len(future), future.episode_names[0]) == (12, 8, "2014-09-01")
    assert past.n_arrivals == sum(hour < 12 * 24 for hour in HOURS) == 900 - future.n_arrivals
    assert future.weeks.tolist() == [0] * 7 + [1] and past.weeks.tolist() == [0] * 5 + [1] * 7


@pytest.mark.parametrize("at", ["2014-08-20", "2015-01-01", 0, 20, "01/09/2014", "2014-09-01 12:00", 0.5, None])
def test_bad_splits(log, at):
    with pytest.raises(InputError, match=r"one part empty|as 2014-09-01"):
        log.split(at)


def test_rates_are_mean_counts_in_the_graphs_order(log):
    counts = Counter((label, hour % 24) for label, hour in zip(TYPES, HOURS, strict=True) if hour < 12 * 24)
    expected = np.array([[counts[label, hour] / 12 for hour in range(24)] for label in ("b", "7.0", "never")])
    past, _ = log.split(12)
    assert past.rates(GRAPH, periods=24) == pytest.approx(expected)
    assert past.rates(GRAPH) == pytest.approx(expected.sum(axis=1))
    with pytest.raises(InputError, match="periods"):
        past.rates(GRAPH, periods=0)


def test_types_that_the_graph_lacks(log):
    assert log.strangers(GRAPH) == TYPES.count("stranger") == (log.episodes_on(GRAPH).types == 3).sum()
    assert f"{TYPES.count('stranger')} arrivals of types that the graph lacks ('stranger')" in log.describe(GRAPH)
    assert log.strangers(GRAPH.replace(type_labels=["b", "7.0", "stranger"])) == 0
    for use in (log.rates, log.episodes_on):
        with pytest.raises(InputError, match=r"No type in log.*--type-column"):
            use(GRAPH.replace(type_labels=list("xyz")))


@pytest.mark.parametrize("periods", [None, 24])
def test_rates_that_have_seen_the_future_are_noticed(log, periods):
    past, future = log.split(12)

    def seen(fitted_on):
        graph = GRAPH.replace(rates=fitted_on.rates(GRAPH, periods))
        return [played.was_fitted(graph) for played in (past, future, log)]

    assert seen(past) == [True, False, True] and seen(future) == [False, True, True] and all(seen(log))
    assert all(seen(log.split(13)[0])) and not log.was_fitted(GRAPH)


def test_the_fingerprint_follows_the_arrivals_alone():
    table = {"time": ["2014-01-01 10:00", "2014-01-02 10:00", "2014-01-03 11:00"], "type": ["b", "b", "b"]}
    one, two, three = (read_log(table).part(day, day + 1).fingerprint for day in range(3))
    assert one == two != three
    assert read_log(table | {"type": list("aba")}).part(1, 2).fingerprint == two
    assert read_log(table | {"type": list("aba")}).part(0, 1).fingerprint != one


@needs_data
def test_bikeshare_has_its_published_facts():
    graph, log = load_graph("bikeshare"), read_log("bikeshare")
    past, future = log.split("2014-09-01")
    assert (*graph.shape, graph.n_edges, graph.capacities.sum()) == (35, 35, 321, 665)
    assert (log.n_arrivals, len(log), len(future), log.strangers(graph)) == (292_753, 365, 122, 0)
    assert graph.rates.sum() == pytest.approx(789.44, abs=0.005) and graph.period_rates.sum(axis=0).argmax() == 8
    assert graph == graph.replace(rates=past.rates(graph, periods=24))
    assert past.was_fitted(graph) and not future.was_fitted(graph)
