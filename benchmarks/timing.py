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


def printed_with_peak(code, *arguments, **options):
    """The numbers that a fresh process prints, and then its peak memory in MB."""
    # A process's peak starts from its parent's size, so a small one stands between this and the one measured.
    launcher = (
        "import resource, subprocess, sys; subprocess.run([sys.executable, '-c', *sys.argv[1:]], check=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)"
    )
    return [float(word) for word in python("-c", launcher, code, *arguments, **options).stdout.split()]


def print_table(title, header, rows):
    print(f"\n## {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
