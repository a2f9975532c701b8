"""The edges of a matrix that NumPy or SciPy saved. Nothing is ever unpickled."""

import io
import math
import zipfile
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from scipy import sparse

from osm_gym.graphs.options import ReadingOptions
from osm_gym.graphs.readers.building import Listing
from osm_gym.graphs.validation import matrix_entries
from osm_gym.support.errors import InputError
from osm_gym.support.limits import check_size
from osm_gym.tables import formats
from osm_gym.tables.table import Reading
from osm_gym.tables.unpacking import File


def _read_array(file: File, stream: IO[bytes], size: int) -> np.ndarray:
    """NumPy allocates what the header claims, so the claim is checked first."""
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


def _matrix(file: File) -> Any:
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
    """Whether it is long and thin, and begins with two columns of what could be vertex ids."""
    if sparse.issparse(matrix) or min(matrix.shape) not in (2, 3) or max(matrix.shape) < 8:
        return False
    ids = matrix[:, :2] if len(matrix) > 3 else matrix[:2]
    return bool((ids == np.floor(ids)).all() and ids.max() > 1)


def list_saved_matrix(file: File, options: ReadingOptions) -> Listing:
    with file.parsing():
        matrix = _matrix(file)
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
