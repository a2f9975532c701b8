"""Tables with named and typed columns: data frames, Parquet, JSON lines, GBFS and NetworkX's edge lists."""

import ast
import functools
import io
import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np

from osm_gym.support.arrays import Ints
from osm_gym.support.errors import InputError
from osm_gym.support.limits import check_size
from osm_gym.tables.table import PADDING, SAMPLE_ROWS, Cells, Table, concatenated, texts, trimmed
from osm_gym.tables.unpacking import File

_ATTRIBUTES = re.compile(r"([^{]+)[\s,;](\{(?:'.*)?\})")
_MISSING = ("None", "nan", "<NA>", "NaT")


class TypedTable(Table):
    """A table whose columns are fetched on demand, so that unused columns cost nothing.

    `column(index, stop)` returns the first `stop` values of a column.
    """

    def __init__(
        self, where: object, names: Iterable[object], column: Callable[[int, int], np.ndarray], lines: Ints, unit: str
    ) -> None:
        header = [str(name).strip(PADDING) for name in names]
        tops = [texts(column(index, SAMPLE_ROWS)) for index in range(len(header))]
        sample = [(int(line), trimmed(row)) for line, row in zip(lines, zip(*tops, strict=True), strict=False)]
        super().__init__(where, sample, (0, header))
        self._column = column
        self._lines = lines
        self.unit = unit
        self.known_rows = len(lines)

    def batches(self, wanted: Sequence[int], width: int | None = None) -> Iterator[Cells]:
        yield Cells([self._column(index, len(self._lines)) for index in wanted], self._lines)


def _text(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode("utf-8", "backslashreplace")
    return str(value) if isinstance(value, str) or str(value) not in _MISSING else ""


def _with_offsets(local: np.ndarray, utc: np.ndarray) -> np.ndarray:
    """Write the times of a zone as text with their offsets from UTC, which a datetime64 cannot hold."""
    missing = np.isnat(local)
    minutes, codes = np.unique(np.where(missing, 0, (local - utc) / np.timedelta64(1, "m")), return_inverse=True)
    offsets = [f"{'-' if m < 0 else '+'}{abs(m) // 60:02}:{abs(m) % 60:02}" for m in minutes.astype(int).tolist()]
    written = np.array(texts(local), object) + np.array(offsets, object)[codes]
    return np.where(missing, "", written)


def _as_column(values: Any) -> np.ndarray:
    """Convert a pandas or Polars column, an array or a list to a column as `Cells` holds it."""
    if getattr(getattr(values, "dtype", None), "tz", None):
        return _with_offsets(np.asarray(values.dt.tz_localize(None)), np.asarray(values.dt.tz_convert(None)))
    if isinstance(values, np.ndarray) and values.dtype.kind == "m":
        values = values.astype("timedelta64[us]")  # Nanoseconds would become bare integers.
    if isinstance(getattr(values, "dtype", None), np.dtype) and values.dtype.kind in "biufM" and values.ndim == 1:
        return np.asarray(values)
    if isinstance(values, np.ndarray) and values.dtype == object and set(map(type, values)) == {str}:
        return values
    values = values.tolist() if hasattr(values, "tolist") else list(values)
    kinds = set(map(type, values))
    if kinds == {bool}:
        return np.array(values)
    if kinds != {str}:
        values = list(map(_text, values))
    return np.array(values, object)


def is_frame(source: object) -> bool:
    return hasattr(source, "columns") and not isinstance(source, str)


def frame_table(frame: Any) -> TypedTable:
    """Wrap a pandas or Polars data frame, or a dict of columns, as a table.

    A pandas index becomes the first columns, unless it holds only unnamed integers.
    """
    if hasattr(frame, "iloc"):
        index = frame.index
        levels = [(name or "", index.get_level_values(i).to_series()) for i, name in enumerate(index.names)]
        levels = [(name, cells) for name, cells in levels if name or cells.dtype.kind != "i"]
        named = [(name, cells.iloc) for name, cells in levels if name not in frame.columns]
        named += [(name, frame.iloc[:, i].iloc) for i, name in enumerate(frame.columns)]
        lengths = {len(frame)}
    else:
        try:
            named = [(name, _as_column(frame[name])) for name in getattr(frame, "columns", frame)]
        except (TypeError, KeyError, IndexError) as error:
            raise InputError("A table is a data frame, or a dict from column names to lists of cells.") from error
        lengths = {len(cells) for _, cells in named}
    if len(lengths) != 1:
        raise InputError("The table's columns differ in length, or there are none. Give each one cell per row.")
    names = [name for name, _ in named]
    rows = np.arange(lengths.pop())
    return FrameTable("The data frame", names, lambda index, stop: _as_column(named[index][1][:stop]), rows, "row")


class FrameTable(TypedTable):
    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"Row {line} of the data frame: {cause}")


def _arrow_column(column: Any) -> np.ndarray:
    import pyarrow as arrow
    from pyarrow import compute

    kind = column.type
    if arrow.types.is_timestamp(kind) and kind.tz:
        return _with_offsets(*(x.to_numpy(zero_copy_only=False) for x in (compute.local_timestamp(column), column)))
    if arrow.types.is_timestamp(kind) or arrow.types.is_date(kind) or arrow.types.is_floating(kind):
        return column.to_numpy(zero_copy_only=False)
    if (arrow.types.is_integer(kind) or arrow.types.is_boolean(kind)) and not column.null_count:
        return column.to_numpy(zero_copy_only=False)
    try:  # With a dictionary, each distinct value is converted once, however many rows share it.
        coded = column if arrow.types.is_dictionary(kind) else column.dictionary_encode()
    except arrow.ArrowNotImplementedError:  # Raised for periods, UUIDs and JSON.
        return _as_column(column.to_pylist())
    spellings = np.array([*map(_text, coded.dictionary.to_pylist()), ""], object)
    return spellings[coded.indices.cast("int64").fill_null(-1).to_numpy()]


def parquet_table(file: File) -> TypedTable:
    with file.parsing():
        from pyarrow import parquet, types

        plain = parquet.ParquetFile(io.BytesIO(file.data))
        facts = plain.metadata
        schema = plain.schema_arrow
        groups = [facts.row_group(group) for group in range(facts.num_row_groups)]
        size = sum(group.column(i).total_uncompressed_size for group in groups for i in range(group.num_columns))
        check_size(str(file.path), rows=max(facts.num_rows, sum(group.num_rows for group in groups)), size=size)
        flat = [field.name for field in schema if not types.is_nested(getattr(field.type, "storage_type", field.type))]
        source = parquet.ParquetFile(io.BytesIO(file.data), read_dictionary=flat)
        # pandas stores its index last, so move it to the front.
        stored = (schema.pandas_metadata or {}).get("index_columns", [])
        names = sorted(schema.names, key=lambda name: name not in stored)

    def column(index: int, stop: int) -> np.ndarray:
        if names[index] not in flat or facts.num_rows == 0:
            return np.full(min(stop, facts.num_rows), "", object)
        with file.parsing():
            parts = source.iter_batches(min(stop, 1 << 20), columns=[names[index]], use_threads=False)
            cells = [_arrow_column(part.column(0)) for part in (islice(parts, 1) if stop < facts.num_rows else parts)]
            if stop >= facts.num_rows != sum(map(len, cells)):
                raise ValueError("it does not have the rows that it declares")
            return concatenated(cells)

    return TypedTable(file.path, names, column, np.arange(1, facts.num_rows + 1), "row")


def _record_table(file: File, record: Callable[[int, str], dict[str, Any]], comments: tuple[str, ...]) -> TypedTable:
    lines, records = [], []
    for number, line in file.lines():
        if (text := line.strip(PADDING)) and not text.startswith(comments):
            lines.append(number)
            records.append(record(number, text))
    names = list(dict.fromkeys(name for fields in records for name in fields))
    check_size(str(file.path), rows=len(lines), sheet_cells=len(names) * SAMPLE_ROWS)

    def column(index: int, stop: int) -> np.ndarray:
        return _as_column([fields.get(names[index]) for fields in records[:stop]])

    table = TypedTable(file.path, names, column, np.array(lines, np.int64), "line")
    table.notes += file.notes
    return table


def json_lines_table(file: File) -> TypedTable:
    def record(number: int, text: str) -> dict[str, Any]:
        try:
            fields = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise file.error(number, f"this is not valid in a JSON lines file ({error}). Correct it.") from None
        if not isinstance(fields, dict) or all(isinstance(value, dict | list) for value in fields.values()):
            raise file.error(number, "this JSON is not one row of a table. Save it as CSV, or as JSON lines of rows.")
        if {"nodes", "directed"} <= set(fields) or isinstance(fields.get("data"), list):
            raise file.error(number, "this is a whole JSON document. Save it as CSV, or as JSON lines of rows.")
        return {name: None if isinstance(value, dict | list) else value for name, value in fields.items()}

    return _record_table(file, record, ())


def record_columns(records: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    """Convert records to columns, with None where a record lacks a field. Fields that are nested are left out."""
    names = dict.fromkeys(name for row in records for name in row if not isinstance(row[name], dict | list))
    return {name: [row.get(name) for row in records] for name in names}


def stations_table(file: File) -> TypedTable:
    """Read the stations of a GBFS `station_information` file."""
    with file.parsing():
        columns = record_columns(json.loads(file.data.decode(file.encoding))["data"]["stations"])
    cells = list(map(_as_column, columns.values()))
    rows = np.arange(1, max(map(len, cells), default=0) + 1)
    return TypedTable(file.path, columns, lambda index, stop: cells[index][:stop], rows, "station")


def has_attributes(file: File) -> bool:
    """Return whether the file is NetworkX's default edge list, with lines such as `a b {'weight': 2.5}`."""
    lines = (line.strip(PADDING) for _, line in islice(file.lines(), SAMPLE_ROWS))
    return _ATTRIBUTES.fullmatch(next((line for line in lines if line and line[0] != "#"), "")) is not None


def attributes_table(file: File) -> TypedTable:
    """Read NetworkX's default edge list as a table with the columns source, target and one per attribute."""

    @functools.lru_cache(1024)
    def attributes(text: str) -> dict[str, Any]:
        return dict(ast.literal_eval(re.sub(r"\bnp\.\w+\(([^()]*)\)", r"\1", text)))

    def record(number: int, text: str) -> dict[str, Any]:
        parts = _ATTRIBUTES.fullmatch(text)
        delimiter = text[parts.end(1)] if parts else " "
        ends = trimmed(parts[1].split(None if delimiter == " " else delimiter)) if parts else []
        if not parts or len(ends) != 2:
            fix = "If labels hold spaces, write the file with delimiter=','."
            raise file.error(number, f"a NetworkX edge list has two labels and then {{attributes}}. {fix}")
        try:
            named = {name: value for name, value in attributes(parts[2]).items() if name not in ("source", "target")}
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            raise file.error(number, "the attributes are not a plain Python dict. Correct them.") from None
        return {"source": ends[0], "target": ends[1], **named}

    table = _record_table(file, record, ("#",))
    table.may_be_undirected = True
    return table
