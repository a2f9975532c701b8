"""The largest inputs that are accepted. Sizes are checked before anything of that size is allocated."""

from osm_gym.support.errors import InputError

MAX_EDGES = 50_000_000
MAX_VERTICES = 20_000_000
MAX_ARRIVALS = 20_000_000
MAX_CAPACITY = 100_000_000
MAX_DAYS = 10_000  # Of a log, and so of an episode.
MAX_PERIODS = 10_000
MAX_PERIOD_RATES = 50_000_000  # Types × periods.
MAX_FILE_BYTES = 2_000_000_000
# These formats are parsed whole and slowly, and a few bytes of them can stand for very many cells.
MAX_MARKUP_BYTES = 500_000_000
MAX_SHEET_CELLS = 20_000_000
MAX_MATRIX_CELLS = 100_000_000
MAX_INFLATION = 1_100  # Gzip and zip cannot compress by this ratio, but bzip2 and xz can.
MAX_MARKUP_INFLATION = 200  # Real XML compresses about tenfold.
# Observations are 32-bit floats, and the solvers divide by weights and rates.
SMALLEST_VALUE = 1e-30
LARGEST_VALUE = 1e30


def check_inflation(where: str, packed: int, size: int, ratio: int) -> None:
    """Refuse a file that unpacks to over `ratio` times its size. A file under 100 kB counts as 100 kB."""
    if size > ratio * max(packed, 100_000):
        raise InputError(
            f"{where} unpacks to over the limit of {ratio:,} times its size. Unpack it, or save it as CSV."
        )


def check_size(where: str, **sizes: float) -> None:
    """Raise `InputError` if a size is over its limit. Each keyword is a key of the table below."""
    limits = {
        "edges": (MAX_EDGES, "edges"),
        "vertices": (MAX_VERTICES, "vertices on one side"),
        "arrivals": (MAX_ARRIVALS, "expected arrivals per episode"),
        "capacity": (MAX_CAPACITY, "places in all"),
        "periods": (MAX_PERIODS, "periods"),
        "size": (MAX_FILE_BYTES, "bytes"),
        "rows": (MAX_EDGES, "rows"),
        "markup": (MAX_MARKUP_BYTES, "bytes of XML or GML"),
        "sheet_cells": (MAX_SHEET_CELLS, "cells in a sheet"),
        "matrix_cells": (MAX_MATRIX_CELLS, "cells in a dense matrix"),
    }
    for kind, amount in sizes.items():
        limit, unit = limits[kind]
        if amount > limit:
            shown = f"{round(amount):,}" if amount < 1e18 else "over 10^18"
            raise InputError(f"{where}: {shown} {unit} is over the limit of {limit:,}. Use a smaller graph.")
