"""What the dispatcher adds to a decision, and how long a restart takes."""

import datetime
import itertools
import tempfile
from pathlib import Path

import numpy as np
from timing import medians, print_table

import osm_gym
from osm_gym.engine.problem import Problem
from osm_gym.engine.rollout import Rollout

_MARKET = "geometric:n=50,types=100,degree=5,capacity=150,load=1.34,periods=24,rates=uneven,weights=edge"
_DAYS = 180
_TRIPS = 10_000


def dispatcher(_):
    graph = osm_gym.load_graph(_MARKET)
    problem = Problem(graph, free_disposal=False)
    day = problem.arrivals.draw(0, 0, 1)
    arrivals = [(graph.type_labels[kind], float(time)) for kind, time in zip(day.types, day.times, strict=True)]

    def row(name):
        rollout = Rollout(osm_gym.make_policy(name), problem, 0)
        live = osm_gym.Dispatcher(graph, name, free_disposal=False)

        def decide():
            live.new_day()
            for label, time in arrivals:
                live.decide(label, time)

        alone, dispatched = (seconds / len(arrivals) * 1e6 for seconds in medians(lambda: rollout.play(day, 0), decide))
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "state.json")
            saving, loading = medians(lambda: live.save(path), lambda: osm_gym.load_dispatcher(path))
        return name, f"{alone:.2f}", f"{dispatched - alone:.1f}", f"{saving:.3f}", f"{loading:.3f}"

    header = ["policy", "µs in a rollout", "µs added", "s to save", "s to restore"]
    print_table(f"A day of {len(arrivals):,} arrivals", header, map(row, ["greedy", "mean-field", "learned"]))
    header = ["zones", "µs a trip", "µs if to a new place outside", "s to override", "s to save", "s to restore"]
    print_table(f"A fleet after {_DAYS} days, with {_TRIPS:,} trips on the last", header, map(_city, [70, 700]))


def _city(n_zones):
    """Time `greedy` on a ring of zones, each of which is served by itself and its two neighbours.

    The time of a trip is that of its decision and its return together.
    """
    rng = np.random.default_rng(0)
    own = np.eye(n_zones)
    weights = own + 0.5 * (np.roll(own, 1, axis=1) + np.roll(own, -1, axis=1))
    labels = [f"zone {zone}" for zone in range(n_zones)]
    zones = osm_gym.TypeGraph.from_matrix(weights, capacities=20, type_labels=labels, offline_labels=labels)
    origins, destinations = rng.choice(labels, (2, _TRIPS)).tolist()
    first = datetime.datetime(2031, 1, 1)
    starts = [first + datetime.timedelta(trip / _TRIPS) for trip in range(_TRIPS)]
    log = osm_gym.read_log(
        {"began": starts, "from": origins, "to": destinations, "seconds": [600] * _TRIPS},
        time="began",
        type="from",
        destination="to",
        duration="seconds",
    )
    live = osm_gym.Dispatcher(log.fleet(zones), "greedy")
    days = (first + datetime.timedelta(day) for day in itertools.count())
    places = (f"place {number}" for number in itertools.count())

    def play(ends):
        day = next(days)
        for origin, end in zip(origins, ends, strict=False):
            if live.decide((origin, end), day):
                live.returned(origin)

    for _ in range(_DAYS):
        play(destinations[:100])
    outside, known = medians(lambda: play(places), lambda: play(destinations))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "state.json")
        seconds = medians(lambda: live.override(None), lambda: live.save(path), lambda: osm_gym.load_dispatcher(path))
    trips = (f"{each / _TRIPS * 1e6:.0f}" for each in (known, outside))
    return n_zones, *trips, *(f"{each:.3f}" for each in seconds)
