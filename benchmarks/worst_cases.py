"""The searches behind docs/worst-cases.md, with the CPU time of each: `python benchmarks/worst_cases.py [ROW ...]`."""

import sys
import time

import osm_gym

EDGE_WEIGHTS = {"weights": "edge", "free_disposal": False}
UNWEIGHTED = ("learned", "mean-field", "least-demand", "regularized-greedy", "stochastic-swor", "ranking", "greedy")
SEARCHES = {name: {"policy": name} for name in UNWEIGHTED} | {
    "mean-field/edge": {"policy": "mean-field", **EDGE_WEIGHTS},
    "mean-field/greedy": {"policy": "mean-field", "against": "greedy", "capacities": True, **EDGE_WEIGHTS},
}

if __name__ == "__main__":
    for row in sys.argv[1:] or SEARCHES:
        began = time.process_time()
        found = osm_gym.worst_case(**SEARCHES[row])
        print(f"{row}: {time.process_time() - began:.0f} CPU-seconds\n{found}\n", flush=True)
