"""Medians, and the tables that show them."""

import statistics
import subprocess
import sys
import time

LARGE = ["caltech36", "reed98", "ce-gn", "ce-pg", "beause", "mbeaflw"]


def medians(*functions, repeats=5):
    """Seconds for each function after one warm-up. They take turns, so that a busy moment hits them all."""
    times = [[] for _ in functions]
    for _ in range(repeats + 1):
        for own, function in zip(times, functions, strict=True):
            began = time.perf_counter()
            function()
            own.append(time.perf_counter() - began)
    return [statistics.median(own[1:]) for own in times]


def python(*arguments, **options):
    return subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, check=True, **options)


def print_table(title, header, rows):
    print(f"\n## {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
