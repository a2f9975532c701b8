"""Parsers for columns of vertex ids and of numbers, in the spellings that people use. Both take rows in batches."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from itertools import count

import numpy as np

from osm_gym.support.arrays import Flags, Floats, Ints
from osm_gym.support.errors import InputError
from osm_gym.support.limits import LARGEST_VALUE, SMALLEST_VALUE
from osm_gym.tables.table import CURRENCIES, PLACEHOLDER, Table, column_key, is_number, texts

_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
# A mark surely separates thousands if it is a space or an apostrophe, or if the other mark follows as the decimal one.
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(?:([ '’.,])\d{3})(?:\1\d{3})*(?:(?!\1)[.,]\d+|(?<=[ '’]\d{3}))")
_CURRENCY = re.compile(f"[{CURRENCIES}]")
_MONEY = re.compile(rf"^(-?){_CURRENCY.pattern} ?(?=[-.\d])|(?<=\d) ?{_CURRENCY.pattern}$")
_NO_VALUE = re.compile(r"nan|n/?a|null|none|[-–]|\\N", re.IGNORECASE)
TOTAL = re.compile(r"(grand |sub)?totals?:?|sum", re.IGNORECASE)


def as_float(cell: str) -> float:
    """Convert text with a decimal point or a decimal comma to a float. Return NaN if it is not a number."""
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return np.nan


def named_column(table: Table, names: Collection[str], taken: Collection[int] = ()) -> int | None:
    """Return the index of the column with the earliest of these `names`, ignoring those `taken`, or None."""
    keys = ["" if index in taken else column_key(name) for index, name in enumerate(table.names)]
    for name in names:
        if keys.count(name) > 1:
            raise InputError(f"{table.where}: two columns are named '{name}'. Rename one, or choose with --columns.")
        if name in keys:
            return keys.index(name)
    return None


class IdColumn:
    """A column of vertex ids, stored as its distinct spellings and a code per row."""

    def __init__(self, table: Table, index: int, kind: str = "label") -> None:
        self._table = table
        self._index = index
        self._kind = kind
        self.spellings: dict[str, int] = defaultdict(count().__next__)
        self._parts: list[Ints] = []
        self._lines: list[Ints] = []

    def add(self, column: np.ndarray, lines: Ints) -> None:
        cells = texts(column)
        self._lines.append(lines)
        self._parts.append(np.fromiter(map(self.spellings.__getitem__, cells), np.int64, len(cells)))
        if "" in self.spellings:
            blank = lines[self._parts[-1] == self.spellings[""]]
            cause = f"{self._table.title(self._index)} is empty. Fill it in or remove the row"
            cause += "; the file may be truncated." if self._table.delimiter and blank[0] == lines[-1] else "."
            raise self._table.bad_rows(blank, f"{self._kind} missing", cause)

    def finish(self) -> Ints:
        """Return the code of each row. Among numeric ids, "NaN" or "n/a" is refused as a missing value."""
        self.codes = np.concatenate(self._parts)
        self.lines = np.concatenate(self._lines)
        words = [spelling for spelling in self.spellings if not is_number(spelling)]
        if 0 < len(words) < len(self.spellings) and all(map(PLACEHOLDER.fullmatch, words)):
            lines = self.lines[np.isin(self.codes, [self.spellings[word] for word in words])]
            cause = f"{words[0]!r} stands where a vertex id should. Fill it in, or remove the row."
            raise self._table.bad_rows(lines, f"{self._kind} missing", cause)
        return self.codes


class NumberColumn:
    """A column of numbers with a decimal point or a decimal comma. A number that could be read two ways is refused.

    An empty cell is an error, unless `empty` gives its value. With `signed`, negative and tiny numbers are allowed.
    """

    def __init__(
        self, table: Table, kind: str, fix: str = "", empty: float | None = None, *, signed: bool = False
    ) -> None:
        self._table = table
        self._kind = kind
        self._fix = fix
        self._empty = empty
        self._signed = signed
        # Semicolons go with decimal commas and all other delimiters with points, so only the other mark is in doubt.
        self._doubtful_mark = "." if table.delimiter == ";" else ","
        self._parts: list[Floats] = []
        self._first: dict[str, tuple[int, str]] = {}  # The first cell with each decimal mark.
        self._certain: set[str] = set()  # Marks seen where they cannot be separating thousands.
        self._currencies: set[str] = set()

    def add(self, column: np.ndarray, lines: Ints) -> None:
        self._parts.append(self.parse(column, lines))

    def finish(self) -> Floats:
        self.check_marks()
        return np.concatenate(self._parts)

    def read(self, column: np.ndarray, lines: Ints) -> Floats:
        """Parse a whole column that comes in one batch."""
        self.add(column, lines)
        return self.finish()

    def parse(self, column: np.ndarray, lines: Ints) -> Floats:
        if column.dtype.kind in "biuf":
            values = column.astype(np.float64)
            blank = np.isnan(values)
        else:
            cells = texts(column)
            if self._kind in ("weight", "budget"):
                cells = self._without_currency(cells, lines)
            if self._kind == "budget":  # R writes NA on the rows that do not repeat a budget.
                cells = ["" if _NO_VALUE.fullmatch(cell) else cell for cell in cells]
            blank = np.array(cells, object) == ""
            values = self._from_text([cell or "0" for cell in cells] if blank.any() else cells, lines)
        if self._empty is None and blank.any():
            cause = f"the {self._kind} is missing. Give every row one.{self._fix}"
            raise self._table.bad_rows(lines[blank], f"{self._kind} missing", cause)
        sizes = np.abs(values) if self._signed else values
        least = 0 if self._signed else SMALLEST_VALUE
        allowed = "It must be finite." if self._signed else "It must be 0, or positive and finite."
        in_range = blank | (values == 0) | ((sizes >= least) & (sizes <= LARGEST_VALUE))
        self._refuse(sizes < 0, column, lines, "negative", allowed)
        self._refuse(~in_range, column, lines, "out of range", allowed)
        if self._kind == "capacity":
            if (values % 1 > 0).any():
                self.check_marks()  # 1,200 may be a whole number after all.
            self._refuse(values % 1 > 0, column, lines, "not a whole number", "Round it.")
        values[blank] = self._empty or 0
        return values

    def _refuse(self, wrong: Flags, column: np.ndarray, lines: Ints, fault: str, fix: str) -> None:
        if wrong.any():
            cause = f"the {self._kind} {column[wrong][0]} is {fault}. {fix}{self._fix}"
            raise self._table.bad_rows(lines[wrong], f"{self._kind} {fault}", cause)

    def _without_currency(self, cells: list[str], lines: Ints) -> list[str]:
        """Remove the sign of a currency from before or after each number. The column may have only one currency."""
        if not _CURRENCY.search("".join(cells)):
            return cells
        for line, cell in zip(lines, cells, strict=True):
            if found := _MONEY.search(cell):
                self._currencies.update(_CURRENCY.findall(found[0]))
            if len(self._currencies) > 1:
                raise self._table.error(line, f"{cell[:40]!r} is in another currency than the rows above. Use one.")
        return [_MONEY.sub(r"\1", cell, count=1) for cell in cells]

    def _without_thousands(self, cells: list[str]) -> list[str]:
        """Remove the thousands separators that the cell itself, or other numbers in the table, show to be such."""
        joined = "".join(cells)
        if ("," in joined and "." in joined) or any(mark in joined for mark in " '’"):
            cells = [cell.replace(match[1], "") if (match := _THOUSANDS.fullmatch(cell)) else cell for cell in cells]
        mark = self._doubtful_mark
        if mark in joined and mark not in self._certain:
            grouped = re.compile(rf"[1-9]\d{{0,2}}([{mark}]\d{{3}})+")
            marked = [cell for cell in cells if mark in cell]
            if marked and all(map(grouped.fullmatch, marked)) and self._table.thousands_mark == mark:
                cells = [cell.replace(mark, "") for cell in cells]
        return cells

    def _from_text(self, cells: list[str], lines: Ints) -> Floats:
        cells = self._without_thousands(cells)
        joined = "".join(cells)
        spelled = cells
        if "," in joined or "_" in joined:
            spelled = [cell.replace(",", ".").replace("_", "?") for cell in cells]
        try:
            values = np.fromiter(map(float, spelled), np.float64, len(cells))
        except ValueError:
            wrong = np.flatnonzero(np.isnan(list(map(as_float, spelled))))
            cause = f"the {self._kind} {cells[wrong[0]][:40]!r} is not a plain number. Write it like 1234.5.{self._fix}"
            raise self._table.bad_rows(lines[wrong], f"{self._kind} not a number", cause) from None
        for mark in {".", ","} - self._certain:
            for line, cell in zip(lines, cells, strict=True) if mark in joined else ():
                if mark in cell:
                    self._first[mark] = min(self._first.get(mark, (line, cell)), (line, cell))
                    if not _GROUPED.fullmatch(cell):
                        self._certain.add(mark)
                        break
        return values

    def check_marks(self) -> None:
        """Raise an error if the column mixes decimal marks, or has a mark that could also separate thousands."""
        if len(self._first) == 2:
            (_, earlier), (line, cell) = sorted(self._first.values())
            cause = f"{cell} and the earlier {earlier} use different decimal marks. Use one, and no thousands mark."
            raise self._table.error(line, cause)
        doubtful = self._doubtful_mark
        if doubtful in self._first and doubtful not in self._certain:
            line, cell = self._first[doubtful]
            cause = f"{cell} could be a decimal or thousands. Write {cell}0 or {cell.replace(doubtful, '')}."
            raise self._table.error(line, cause)


def one_for_each(
    table: Table, kind: str, owners: Ints, labels: Collection[object], values: Floats, lines: Ints, fix: str = ""
) -> Floats:
    """Return one value per label, or NaN if it has none. `owners` gives the position of each row's label.

    The rows of one label may repeat its value or hold NaN, but two different values are an error.
    """
    given = np.flatnonzero(~np.isnan(values))
    result = np.full(len(labels), np.nan)
    first = np.zeros(len(labels), np.int64)
    distinct, firsts = np.unique(owners[given], return_index=True)
    result[distinct] = values[given[firsts]]
    first[distinct] = lines[given[firsts]]
    if len(wrong := given[values[given] != result[owners[given]]]):
        row = wrong[0]
        owner = owners[wrong[0]]
        cause = f"{list(labels)[owner]!r} has a second {kind}, {values[row]:g}, after {result[owner]:g}"
        raise table.error(lines[row], f"{cause} on {table.unit} {first[owner]}. Keep one.{fix}")
    return result


def label_for_each(
    table: Table, kind: str, owners: Ints, labels: Sequence[object], cells: list[str], lines: Ints
) -> list[str | None]:
    """Return one text per label, as `one_for_each` does for numbers, or None if all of its cells are empty."""
    result: list[str | None] = [None] * len(labels)
    for owner, cell, line in zip(owners.tolist(), cells, lines.tolist(), strict=True):
        if cell and result[owner] not in (None, cell):
            raise table.error(
                line, f"{labels[owner]!r} has a second {kind}, {cell!r}, after {result[owner]!r}. Keep one."
            )
        result[owner] = cell or result[owner]
    return result
