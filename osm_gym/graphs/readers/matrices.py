"""Reading of weight matrices, with a row per type and a column per offline vertex.

A matrix may be a table, a dense Matrix Market file, or a file that NumPy or SciPy saved. Nothing is ever unpickled.
"""

import io
import math
import zipfile
from collections.abc import Sequence
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from scipy import sparse

from osm_gym.graphs.labels import WHOLE, plain_id
from osm_gym.graphs.options import ReadingOptions
from osm_gym.graphs.readers import names
from osm_gym.graphs.readers.building import Listing
from osm_gym.graphs.readers.preamble import Preamble
from osm_gym.graphs.readers.values import TOTAL, IdColumn, NumberColumn, as_float
from osm_gym.graphs.validation import matrix_entries
from osm_gym.support.errors import InputError
from osm_gym.support.limits import check_size
from osm_gym.tables import formats
from osm_gym.tables.table import Reading, Table, column_key, is_number, texts
from osm_gym.tables.unpacking import File

# Words that stand for numbers in a matrix, with "" for no edge.
_SPELLED = dict.fromkeys(("", "-", "na", "n/a", "nan", "null", "none", "false"), "") | {"true": "1"}


def _is_word(cell: str) -> bool:
    return not is_number(cell) and cell.casefold() not in _SPELLED


def _detect_header(table: Table, start: int) -> None:
    """Take the first row as the header if it looks like the offline vertices' labels.

    Those labels may be numbers, so for a row of numbers the corner cell decides.
    """
    line = table.sample[0][0]
    corner, *cells = table.sample[0][1][start:]
    below = table.sampled(start)[1:]
    if not below:
        return
    numbered = all(map(WHOLE.fullmatch, cells)) and len(set(cells)) == len(cells) == table.width - start - 1
    counted = [corner, *cells] == [str(index) for index in range(table.width)] and table.width > 2
    if any(map(_is_word, cells)) or (
        numbered and all(below) and (not corner or _is_word(corner) != _is_word(below[0]))
    ):
        table.take_header()
    elif counted or (numbered and names.names_an_entity(corner) and not any(map(names.names_an_entity, below))):
        table.take_header()
        table.guess(f"{table.unit} {line} taken as the labels of the offline vertices")
    elif numbered and _is_word(corner):
        table.guess(f"{table.unit} {line} taken as a type (if it holds labels, leave its first cell empty)")


def _warn_of_numbered_labels(table: Table) -> None:
    """Warn if the first row and column, though read as weights, look like ids.

    They do if they are distinct whole numbers that count up or are unlike the other cells.
    """
    (_, (_, *heads)), *rows = table.sample
    body = [value for _, cells in rows for value in map(as_float, cells[1:]) if value > 0]
    sides = heads, table.sampled(0)[1:]
    if not body or not all(len(set(side)) == len(side) > 1 and all(map(WHOLE.fullmatch, side)) for side in sides):
        return
    ids = [[int(plain_id(cell)) for cell in side] for side in sides]
    count_up = all(side == list(range(side[0], side[0] + len(side))) for side in ids)
    if count_up or any(value % 1 for value in body) or all(max(side) > max(body) and 0 not in side for side in ids):
        table.guess(
            "the first row and column look like ids, but were taken as weights "
            "(--matrix-labels or --no-matrix-labels settles it; matrix_labels= in Python)"
        )


def _checked_labels(table: Table, side: str, labels: list[str]) -> list[str]:
    labels = list(map(plain_id, labels)) if all(map(WHOLE.fullmatch, labels)) else labels
    if "" in labels or len(set(labels)) < len(labels):
        odd = next(label for label in labels if not label or labels.count(label) > 1)
        raise InputError(f"{table.where}: the {side} label {odd!r} is empty or used twice. Make them distinct.")
    if side == "type" and column_key(labels[-1]) in names.BUDGET_NAMES:
        table.guess(f"{labels[-1]} taken as a type (if the row holds budgets, remove it and use --budgets)")
    if TOTAL.fullmatch(labels[-1]) or labels[-1].casefold() in ("all", "supply", "demand"):
        table.guess(f"{labels[-1]} taken as a vertex (remove a sum; call a last column rate, and a last row capacity)")
    return labels


def _has_row_labels(table: Table, start: int) -> bool:
    corner = table.names[start]
    others = table.names[start + 1 :]
    if any(map(_is_word, table.sampled(start))) or (table.header and not corner):
        return True
    if not _is_word(corner):
        return False
    if not any(map(_is_word, others)) or (
        names.names_an_entity(corner) and not any(map(names.names_an_entity, others))
    ):
        return True
    if all(map(WHOLE.fullmatch, table.sampled(start))) and not any(map(str.isdigit, corner)):
        table.guess(f"{corner} taken as an offline vertex (if it holds the types' labels, leave its name empty)")
    return False


def _read_cells(table: Table, start: int, *, labelled: bool, signed: bool) -> tuple[sparse.csr_array, list[str]]:
    """Return the matrix of numbers from column `start` on, and the rows' labels if it is `labelled`."""
    wanted = range(start, table.width)
    check_size(table.where, matrix_cells=table.known_rows * len(wanted))
    fix = " In a matrix, only the first row and the first column hold labels."
    ids = IdColumn(table, start)
    numbers = NumberColumn(table, "weight", fix, empty=0, signed=signed)
    rows = []
    offline = []
    values = []
    labels = []
    count = 0
    for columns, lines in table.batches(wanted, table.width):
        check_size(table.where, matrix_cells=(count + len(lines)) * len(wanted))
        if labelled:
            ids.add(columns[0], lines)
            labels += texts(columns[0])
        for index, column in enumerate(columns[labelled:]):
            if column.dtype == object and any(cell and cell.casefold() in _SPELLED for cell in set(column)):
                column = np.array([_SPELLED.get(cell.casefold(), cell) for cell in column], object)
            parsed = numbers.parse(column, lines)
            present = np.flatnonzero(parsed)
            rows.append(count + present)
            offline.append(np.full(len(present), index))
            values.append(parsed[present])
        count += len(lines)
    numbers.check_marks()
    ends = np.concatenate(rows), np.concatenate(offline)
    return sparse.csr_array((np.concatenate(values), ends), shape=(count, len(wanted) - labelled)), labels


def _last_is(labels: list[str], known: Sequence[str]) -> bool:
    return len(labels) > 1 and column_key(labels[-1]) in known


def list_matrix(table: Table, options: ReadingOptions) -> Listing:
    """List the edges of a matrix in a table.

    Labels are optional on both sides. A last column may hold the rates, and a last row the capacities.
    """
    # Among bare numbers, an empty column is a vertex with no edges and not a margin.
    worded = table.header or any(_is_word(cell) for _, cells in table.sample for cell in cells)
    start = table.margin if worded else 0
    if not table.header and options.matrix_labels:
        table.take_header()
    elif not table.header and options.matrix_labels is None:
        _detect_header(table, start)
    if not table.sample:
        raise InputError(f"{table.where} has a header but no rows; it may be truncated. Give each type a row.")
    if table.header and all(len(cells) == table.width + 1 for _, cells in table.sample):
        table.take_header((table.header[0], ["", *table.names]))  # R writes no corner cell.
    labelled = _has_row_labels(table, start) if options.matrix_labels is None else options.matrix_labels
    if not (table.header or labelled) and options.matrix_labels is None:
        _warn_of_numbered_labels(table)
    if table.width - start <= labelled:
        raise InputError(f"{table.where} has labels but no numbers. Give the matrix a column for each offline vertex.")
    cells, labels = _read_cells(table, start, labelled=labelled, signed=options.ignore_weights)
    heads = table.names[start + labelled :] if table.header else []

    has_rates = _last_is(heads, names.RATE_NAMES)
    has_capacities = _last_is(labels, names.CAPACITY_NAMES)
    n_types = cells.shape[0] - has_capacities
    n_offline = cells.shape[1] - has_rates
    type_labels = _checked_labels(table, "type", labels[:n_types]) if labels else range(n_types)
    offline_labels = _checked_labels(table, "offline", heads[:n_offline]) if heads else range(n_offline)
    edges = cells[:n_types, :n_offline].tocoo()
    types, offline = np.array(edges.coords, np.int64)
    listing = Listing(table, types, offline, edges.data, type_labels, offline_labels)
    facts = [f"types named by {table.title(start)}"] if labelled else []
    if heads:
        facts.append("offline vertices by the header")
    if has_rates:
        facts.append("rates in the last column")
        listing.by_vertex["rates"] = cells[:n_types, n_offline:].toarray().ravel()
    if has_capacities:
        facts.append("capacities in the last row")
        listing.by_vertex["capacities"] = cells[n_types:, :n_offline].toarray().ravel()
    table.notes.append(f"a matrix, with {' and '.join(facts) or 'no labels'}")
    return listing


def list_array(table: Table, preamble: Preamble, options: ReadingOptions) -> Listing:
    """List the edges of a dense Matrix Market file.

    It has one value per line, column by column. A symmetric one has each column only from the diagonal down.
    """
    assert preamble.shape
    numbers = NumberColumn(table, "weight", " Or read the graph with --ignore-weights.", signed=options.ignore_weights)
    for columns, lines in table.batches([0], 1):
        numbers.add(columns[0], lines)
    values = numbers.finish()
    n_types, n_offline = preamble.shape
    preamble.check_count(table, len(values))
    present = np.flatnonzero(values)
    offline, types = (
        (ends[present] for ends in np.triu_indices(n_types)) if preamble.symmetric else divmod(present, n_types)
    )
    labels = range(1, n_types + 1), range(1, n_offline + 1)
    return Listing(table, types, offline, values[present], *labels, preamble.symmetric)


def _read_array(file: File, stream: IO[bytes], size: int) -> np.ndarray:
    """Read an .npy array of at most `size` bytes. NumPy allocates what the header claims, so that is checked first."""
    read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        raise InputError(f"{file.path} holds pickled objects, which are never opened. Save an array of numbers.")
    check_size(str(file.path), matrix_cells=math.prod(shape))
    if math.prod(shape) * dtype.itemsize > size:
        raise InputError(f"{file.path} claims an array of shape {shape}, but is truncated. Save or copy it again.")
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)


def _sparse_matrix(file: File, arrays: dict[str, np.ndarray]) -> Any:
    check_size(str(file.path), vertices=int(arrays["shape"].max()), edges=arrays["data"].size)
    matrix = sparse.load_npz(io.BytesIO(file.data))
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)  # SciPy's conversions trust the indices.
    return matrix


def _saved_matrix(file: File) -> Any:
    if file.format == formats.NPY:
        return _read_array(file, io.BytesIO(file.data), len(file.data))
    arrays = {}
    with zipfile.ZipFile(io.BytesIO(file.data)) as archive:
        for member in archive.infolist():
            with archive.open(member) as stream:
                arrays[member.filename.removesuffix(".npy")] = _read_array(file, stream, member.file_size)
    if {"format", "shape", "data"} <= set(arrays):
        return _sparse_matrix(file, arrays)
    if len(arrays) > 1:
        raise InputError(f"{file.path} holds the arrays {', '.join(arrays)}. Save the weight matrix alone.")
    return arrays.popitem()[1]


def _could_list_edges(matrix: Any) -> bool:
    """Return whether an array is long and thin, and begins with two columns or rows that could be vertex ids."""
    if sparse.issparse(matrix) or min(matrix.shape) not in (2, 3) or max(matrix.shape) < 8:
        return False
    ids = matrix[:, :2] if len(matrix) > 3 else matrix[:2]
    return bool((ids == np.floor(ids)).all() and ids.max() > 1)


def list_saved_matrix(file: File, options: ReadingOptions) -> Listing:
    """List the edges of a matrix in an .npy or .npz file."""
    with file.parsing():
        matrix = _saved_matrix(file)
        if matrix.dtype.kind not in "biuf":
            raise InputError(f"{file.path} holds {matrix.dtype} values. Save a matrix of real numbers.")
        if not sparse.issparse(matrix) and matrix.dtype.kind == "f":
            matrix = np.where(np.isnan(matrix), 0, matrix)
        entries = matrix_entries(str(file.path), matrix != 0 if options.ignore_weights else matrix)
    source = Reading(file.path)
    if not options.matrix and _could_list_edges(matrix):
        source.guess("a matrix, with a row for each type (--matrix confirms it; save a list of edges as CSV)")
    else:
        source.notes.append("a matrix, with a row for each type")
    ends = entries.row.astype(np.int64), entries.col.astype(np.int64)
    labels = range(entries.shape[0]), range(entries.shape[1])
    return Listing(source, *ends, entries.data, *labels)
