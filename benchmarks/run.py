"""Prints the figures of docs/performance.md, as medians with warm caches. It needs the public graphs."""

import argparse
import json
from pathlib import Path

import adwords
import capacities
import dispatching
import fleet_optimum
import fleets
import kernels
import logs
import prices
import python_policies
import reading
import stepping
import waiting
import whole_runs

SECTIONS = [
    *(kernels.policies, kernels.weighted_greedy, kernels.networks, kernels.safe, kernels.optima, kernels.lp),
    *(
        capacities.large_market,
        capacities.min_cost_flow,
        capacities.weighted_preparation,
        capacities.few_large_vertices,
    ),
    *(fleet_optimum.fleet_flow, fleet_optimum.fleet_lps, fleets.fleets, fleets.fleet_regret),
    *(prices.prices, prices.re_solve, prices.price_quality, prices.ceilings),
    *(stepping.environments, stepping.versions, stepping.suites, dispatching.dispatcher),
    *(python_policies.python_policies, reading.reading, logs.logs, logs.city),
    *(whole_runs.sweep, whole_runs.cores, whole_runs.preparation, whole_runs.scale, whole_runs.start_up),
    kernels.inside_compare,
    waiting.waiting,
    adwords.adwords,
]

if __name__ == "__main__":
    by_name = {section.__name__: section for section in SECTIONS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"Any of: {', '.join(by_name)}. By default, all.")
    parser.add_argument("--cpp", type=Path, help="JSON of another library's times: {graph: {policy: µs per episode}}.")
    parser.add_argument("--beside", type=Path, help="A checkout of another release, for the section waiting.")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(by_name):
        parser.error(f"unknown section {unknown.pop()}. Choose from: {', '.join(by_name)}.")
    for name in arguments.sections or by_name:
        cpp = json.loads(arguments.cpp.read_text()) if arguments.cpp else {}
        by_name[name](arguments.beside if name == "waiting" else cpp)
