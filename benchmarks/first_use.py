"""The first command after installing, when every kernel must be compiled."""

import os
import tempfile

from timing import medians, print_table, python


def first_compare(_):
    def run(*flags):
        with tempfile.TemporaryDirectory() as folder:
            empty = dict.fromkeys(["OSM_GYM_CACHE", "NUMBA_CACHE_DIR"], folder)
            python("-m", "osm_gym", "compare", *flags, env=os.environ | empty)

    seconds = medians(run, lambda: run("--jobs", 1), lambda: python("-m", "osm_gym", "compare"), repeats=3)
    print_table(
        "osm-gym compare, in seconds",
        ["first use", "first use, one core", "later"],
        [[f"{one:.1f}" for one in seconds]],
    )
