"""Columns of vertex ids and of numbers, as people spell them. Both are filled a batch of rows at a time."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import cached_property
from itertools import count

import numpy as np

from osm_gym.support.arrays import Floats, Ints
from osm_gym.support.errors import InputError
from osm_gym.support.limits import LARGEST_VALUE, SMALLEST_VALUE
from osm_gym.tables.table import SPREADSHEET_ERROR, Table, column_key, is_number, texts

_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
# A mark can only be separating thousands if it is a space or an apostrophe, or if the other mark follows.
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(?:([ '’.,])\d{3})(?:\1\d{3})*(?:(?!\1)[.,]\d+|(?<=[ '’]\d{3}))")
_PLACEHOLDER = re.compile(rf"nan|n/?a|null|none|-?inf|[-?]|{SPREADSHEET_ERROR}", re.IGNORECASE)
TOTAL = re.compile(r"(grand |sub)?totals?:?|sum", re.IGNORECASE)


def named_column(table: Table, names: Collection[str], taken: Collection[int] = ()) -> int | None:
    """The column with the best of these names."""
    keys = ["" if index in taken else column_key(name) for index, name in enumerate(table.names)]
    for name in names:
        if keys.count(name) > 1:
            raise InputError(f"{table.where}: two columns are named '{name}'. Rename one, or choose with --columns.")
        if name in keys:
            return keys.index(name)
    return None


class IdColumn:
    """One end of every edge: the distinct spellings, and which of them each row has."""

    def __init__(self, table: Table, index: int) -> None:
        self._table, self._index = table, index
        self.spellings: dict[str, int] = defaultdict(count().__next__)
        self._parts: list[Ints] = []
        self._lines: list[Ints] = []

    def add(self, column: np.ndarray, lines: Ints) -> None:
        cells = texts(column)
        self._lines.append(lines)
        self._parts.append(np.fromiter(map(self.spellings.__getitem__, cells), np.int64, len(cells)))
        if "" in self.spellings:
            fix = "Fill it in or remove the row" + "; the file may be truncated" * bool(self._table.delimiter)
            raise self._table.error(lines[cells.index("")], f"{self._table.title(self._index)} is empty. {fix}.")

    @cached_property
    def lines(self) -> Ints:
        return np.concatenate(self._lines)

    def finish(self) -> Ints:
        """Among numeric ids, "NaN" or "n/a" is a missing value and not a name."""
        codes = np.concatenate(self._parts)
        words = [spelling for spelling in self.spellings if not is_number(spelling)]
        if 0 < len(words) < len(self.spellings) and all(map(_PLACEHOLDER.fullmatch, words)):
            line = self.lines[np.argmax(codes == self.spellings[words[0]])]
            raise self._table.error(
                line, f"{words[0]!r} stands where a vertex id should. Fill it in, or remove the row."
            )
        return codes


class NumberColumn:
    """Numbers with a decimal point or a decimal comma. What could be read two ways is refused.

    An empty cell is an error, unless `empty` gives its value. `signed` lets any finite number pass.
    """

    def __init__(
        self, table: Table, kind: str, fix: str = "", empty: float | None = None, *, signed: bool = False
    ) -> None:
        self._table, self._kind, self._fix, self._empty, self._signed = table, kind, fix, empty, signed
        self._parts: list[Floats] = []
        self._first: dict[str, tuple[int, str]] = {}  # The first cell with each decimal mark.
        self._certain: set[str] = set()  # Marks seen where they cannot be separating thousands.

    def add(self, column: np.ndarray, lines: Ints) -> None:
        self._parts.append(self.parse(column, lines))

    def finish(self) -> Floats:
        self.check_marks()
        return np.concatenate(self._parts)

    def parse(self, column: np.ndarray, lines: Ints) -> Floats:
        if column.dtype.kind in "biuf":
            values = column.astype(np.float64)
            blank = np.isnan(values)
        else:
            cells = texts(column)
            blank = np.array(cells, object) == ""
            values = self._from_text([cell or "0" for cell in cells] if blank.any() else cells, lines)
        if self._empty is None and blank.any():
            raise self._table.error(lines[blank][0], f"the {self._kind} is missing. Give every row one.{self._fix}")
        sizes = np.abs(values) if self._signed else values
        least = 0 if self._signed else SMALLEST_VALUE
        wrong = ~(blank | (values == 0) | ((sizes >= least) & (sizes <= LARGEST_VALUE)))
        if wrong.any():
            fault = "negative" if sizes[wrong][0] < 0 else "out of range"
            allowed = "finite" if self._signed else "0, or positive and finite"
            cause = f"the {self._kind} {column[wrong][0]} is {fault}. It must be {allowed}.{self._fix}"
            raise self._table.error(lines[wrong][0], cause)
        if self._kind == "capacity" and (wrong := values % 1 > 0).any():
            raise self._table.error(
                lines[wrong][0], f"the capacity {column[wrong][0]} is not a whole number.{self._fix}"
            )
        values[blank] = self._empty or 0
        return values

    def _from_text(self, cells: list[str], lines: Ints) -> Floats:
        joined = "".join(cells)
        if ("," in joined and "." in joined) or any(mark in joined for mark in " '’"):
            cells = [
                re.sub(f"[{match[1]}]", "", cell) if (match := _THOUSANDS.fullmatch(cell)) else cell for cell in cells
            ]
            joined = "".join(cells)
        spelled = (
            [cell.replace(",", ".").replace("_", "?") for cell in cells] if "," in joined or "_" in joined else cells
        )
        remaining = iter(spelled)
        try:
            values = np.fromiter(map(float, remaining), np.float64, len(cells))
        except ValueError:
            row = len(cells) - len(list(remaining)) - 1
            cause = f"the {self._kind} {cells[row][:40]!r} is not a plain number. Write it like 1234.5.{self._fix}"
            raise self._table.error(lines[row], cause) from None
        for mark in {".", ","} - self._certain:
            for line, cell in zip(lines, cells, strict=True) if mark in joined else ():
                if mark in cell:
                    self._first[mark] = min(self._first.get(mark, (line, cell)), (line, cell))
                    if not _GROUPED.fullmatch(cell):
                        self._certain.add(mark)
                        break
        return values

    def check_marks(self) -> None:
        if len(self._first) == 2:
            (_, earlier), (line, cell) = sorted(self._first.values())
            cause = f"{cell} and the earlier {earlier} use different decimal marks. Use one, and no thousands mark."
            raise self._table.error(line, cause)
        # Semicolons go with decimal commas and all other delimiters with points, so only the other mark is in doubt.
        doubtful = "." if self._table.delimiter == ";" else ","
        if doubtful in self._first and doubtful not in self._certain:
            line, cell = self._first[doubtful]
            cause = f"{cell} could be a decimal or thousands. Write {cell}0 or {cell.replace(doubtful, '')}."
            raise self._table.error(line, cause)


def one_for_each(
    table: Table, kind: str, owners: Ints, labels: Collection[object], values: Floats, lines: Ints, fix: str = ""
) -> Floats:
    """Each owner's value, which its rows may repeat or leave as NaN, but not contradict. NaN if it has none."""
    given = np.flatnonzero(~np.isnan(values))
    result, first = np.full(len(labels), np.nan), np.zeros(len(labels), np.int64)
    distinct, places = np.unique(owners[given], return_index=True)
    result[distinct], first[distinct] = values[given[places]], lines[given[places]]
    if len(wrong := given[values[given] != result[owners[given]]]):
        row, owner = wrong[0], owners[wrong[0]]
        cause = f"{list(labels)[owner]!r} has a second {kind}, {values[row]:g}, after {result[owner]:g}"
        raise table.error(lines[row], f"{cause} on {table.unit} {first[owner]}. Keep one.{fix}")
    return result


def label_for_each(
    table: Table, kind: str, owners: Ints, labels: Sequence[object], cells: list[str], lines: Ints
) -> list[str | None]:
    """As `one_for_each`, for text. None for an owner whose cells are all empty."""
    result: list[str | None] = [None] * len(labels)
    for owner, cell, line in zip(owners.tolist(), cells, lines.tolist(), strict=True):
        if cell and result[owner] not in (None, cell):
            raise table.error(
                line, f"{labels[owner]!r} has a second {kind}, {cell!r}, after {result[owner]!r}. Keep one."
            )
        result[owner] = cell or result[owner]
    return result
