"""What the dispatcher adds to a decision, and how long a restart takes."""

import tempfile
from pathlib import Path

from timing import medians, print_table

import osm_gym
from osm_gym.engine.problem import Problem
from osm_gym.engine.rollout import Rollout

_MARKET = "geometric:n=50,types=100,degree=5,capacity=150,load=1.34,periods=24,rates=uneven,weights=edge"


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
