"""The largest inputs that are accepted. Sizes are checked before anything of that size is allocated."""

from osm_gym.support.errors import InputError

MAX_EDGES = 50_000_000
MAX_VERTICES = 20_000_000
MAX_ARRIVALS = 20_000_000
MAX_CAPACITY = 100_000_000
MAX_PERIODS = 10_000
MAX_FILE_BYTES = 2_000_000_000
# These formats are parsed whole and slowly, and a few bytes of them can stand for very many cells.
MAX_MARKUP_BYTES = 500_000_000
MAX_SHEET_CELLS = 20_000_000
MAX_MATRIX_CELLS = 250_000_000
# Observations are 32-bit floats, and the solvers divide by weights and rates.
SMALLEST_VALUE, LARGEST_VALUE = 1e-30, 1e30


def check_size(
    where: str,
    *,
    edges: float = 0,
    vertices: float = 0,
    arrivals: float = 0,
    size: float = 0,
    capacity: float = 0,
    periods: float = 0,
    rows: float = 0,
    markup: float = 0,
    sheet_cells: float = 0,
    matrix_cells: float = 0,
) -> None:
    for amount, limit, unit in (
        (edges, MAX_EDGES, "edges"),
        (vertices, MAX_VERTICES, "vertices on one side"),
        (arrivals, MAX_ARRIVALS, "expected arrivals an episode"),
        (capacity, MAX_CAPACITY, "places in all"),
        (periods, MAX_PERIODS, "periods"),
        (size, MAX_FILE_BYTES, "bytes"),
        (rows, MAX_EDGES, "rows"),
        (markup, MAX_MARKUP_BYTES, "bytes of XML or GML"),
        (sheet_cells, MAX_SHEET_CELLS, "cells in a sheet"),
        (matrix_cells, MAX_MATRIX_CELLS, "cells in a dense matrix"),
    ):
        if amount > limit:
            shown = f"{round(amount):,}" if amount < 1e18 else "over 10^18"
            raise InputError(f"{where}: {shown} {unit} is over the limit of {limit:,}. Use a smaller graph.")
