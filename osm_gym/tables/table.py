"""`Table`, the common interface to the cells of every table format."""

import re
import unicodedata
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from osm_gym.support.arrays import Flags, Ints, read_only
from osm_gym.support.errors import InputError, warn_of_guess
from osm_gym.support.text import counted

Row = tuple[int, list[str]]  # The line on which a row starts, and its cells without the trailing empty ones.

SAMPLE_ROWS = 200
CURRENCIES = "$€£¥₹"
_MAX_LISTED = 12  # The most unused columns that a note lists.
SPREADSHEET_ERROR = r"#(N/A|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!)"
PLACEHOLDER = re.compile(rf"nan|n/?a|null|none|-?inf|[-?]|\\N|{SPREADSHEET_ERROR}", re.IGNORECASE)
# What is stripped from cells: white space, a stray byte-order mark, a zero-width space and DOS's end-of-file mark.
PADDING = " \t\r\n\f\v\xa0\u202f\u3000\ufeff\u200b\x1a"
# No-break spaces and full-width digits look like the plain ones, and mean them.
_LOOKALIKES = str.maketrans("\xa0\u202f０１２３４５６７８９．", "  0123456789.")
_UNNAMED = re.compile(r"^(Unnamed: \d+|__index_level_\d+__)$")  # What pandas calls its index.
_SURELY_GROUPED = re.compile(r"[1-9]\d{0,2}([.,])\d{3}(?:(?:\1\d{3})+|(?:\1\d{3})*(?!\1)[.,]\d+)")
_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)?")


class BadRowsError(InputError):
    """An error about rows that share one fault and could be skipped. The message describes the first of them."""

    def __init__(self, message: str, lines: Ints | Sequence[int] = (), reason: str = "") -> None:
        super().__init__(message)
        self.lines = lines
        self.reason = reason


def encoding_hint(notes: Iterable[str]) -> str:
    """Return a sentence to add to an error about names, if one of these notes says that the encoding was guessed."""
    if not any("not UTF-8, so read as" in note for note in notes):
        return ""
    return (
        " The text is not UTF-8. If it is garbled, name its encoding, such as cp949, shift_jis, gbk or cp1251, with "
        "encoding= (--encoding for a graph, --log-encoding for a log)."
    )


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def normalised(text: str) -> str:
    """Convert text to Unicode NFC, with plain spaces and digits in place of their lookalikes."""
    return text if text.isascii() else unicodedata.normalize("NFC", text).translate(_LOOKALIKES)


def trimmed(cells: Iterable[str]) -> list[str]:
    """Strip the padding from each cell, and remove the empty cells at the end of the row."""
    row = [cell.strip(PADDING) for cell in cells]
    while row and not row[-1]:
        row.pop()
    return row


def column_key(cell: str) -> str:
    """Reduce a column name to a key without case, punctuation, brackets or a final "id": "Type ID" becomes "type"."""
    key = re.sub(r"[\W_]+", "", re.sub(r"\(.*\)", "", cell).casefold())
    return key.removesuffix("id") or key


def texts(column: np.ndarray) -> list[str]:
    """Convert a column of any type to text, with "" where a value is missing."""
    if column.dtype == object:
        return column.tolist()
    values = (column.astype("datetime64[us]") if column.dtype.kind == "M" else column).tolist()
    return ["" if value is None or value != value else str(value) for value in values]


class Cells(NamedTuple):
    """Some columns of a table, with the line number of each row.

    A column holds `str` objects, with "" where a cell is empty. Where the format has types, it may instead hold
    booleans, integers, floats (NaN is empty) or datetime64 (NaT is empty). Times with a zone are text.
    """

    columns: list[np.ndarray]
    lines: Ints  # The line number of each row, for `Table.error`.

    def only(self, kept: Flags) -> "Cells":
        return Cells([column[kept] for column in self.columns], self.lines[kept])


def concatenated(parts: Sequence[np.ndarray]) -> np.ndarray:
    """Join the parts of a column. If they hold different kinds of values, convert all to text.

    A single part is not copied, and may be the user's own array, so it is made read-only.
    """
    parts = [part for part in parts if len(part)] or parts
    if len({part.dtype.kind for part in parts}) > 1:
        parts = [np.array(texts(part), object) for part in parts]
    return np.concatenate(parts) if len(parts) > 1 else read_only(parts[0])


class Reading:
    """A record of how a source was interpreted: notes for the user, and the cautions that were also warnings."""

    def __init__(self, where: object, notes: Iterable[str] = ()) -> None:
        self.where = str(where)
        self.notes = list(notes)
        self.cautions: list[str] = []

    def guess(self, note: str) -> None:
        """Record an interpretation that could be wrong, and warn of it."""
        self.notes.append(note)
        self._caution(note)

    def _caution(self, note: str) -> None:
        self.cautions.append(f"{self.where}: {note}.")
        warn_of_guess(self.cautions[-1])

    def all_notes(self) -> list[str]:
        return self.notes


class Table(Reading, ABC):
    """A table that keeps a sample of its first rows for guessing, and reads whole columns on request."""

    unit = "line"  # What errors call the number of a row.
    delimiter = ""
    known_rows = 0  # The number of rows, if the format states it.
    may_be_undirected = False  # Whether the program that wrote it may list an edge's ends in either order.
    excel_day_0 = -25_569  # Day 0 of Excel's dates, in days since 1970. By default it is 30 December 1899.

    def __init__(self, where: object, sample: list[Row], header: Row | None = None, notes: Iterable[str] = ()) -> None:
        super().__init__(where, notes)
        self.sample = sample
        self.header = header
        self.comments: list[tuple[int, str]] = []  # The comments above the first row, with their line numbers.
        self.dropped: dict[str, set[int]] = {}  # The numbers of the dropped lines, by reason.
        self.row_errors: list[BadRowsError] | None = None  # If set, errors for too many cells are added, not raised.
        self.left_out: Counter[str] = Counter()  # The number of skipped bad rows, by reason.
        self.skipped_through = -1

    @abstractmethod
    def batches(self, wanted: Sequence[int], width: int | None = None) -> Iterator[Cells]:
        """Yield the `wanted` columns in batches of rows. A row of more than `width` cells is an error."""

    def read(self, wanted: Sequence[int], *, ragged: bool = False) -> Cells:
        """Read whole columns, given by their positions from 0. With `ragged`, rows may have any number of cells."""
        parts = list(self.batches(wanted, None if ragged else self.width)) or [self.gather([], wanted)]
        columns = [concatenated(pieces) for pieces in zip(*(part.columns for part in parts), strict=True)]
        return Cells(columns, np.concatenate([part.lines for part in parts]))

    @cached_property
    def width(self) -> int:
        return len(self.header[1]) if self.header else max((len(cells) for _, cells in self.sample), default=0)

    @cached_property
    def names(self) -> list[str]:
        """The header's cells, with "" for a column that has no name of its own."""
        return [_UNNAMED.sub("", name) for name in self.header[1]] if self.header else [""] * self.width

    @cached_property
    def margin(self) -> int:
        """The number of empty columns on the left."""
        rows = [self.header, *self.sample] if self.header else self.sample
        return min((next((i for i, cell in enumerate(cells) if cell), 0) for _, cells in rows), default=0)

    @cached_property
    def thousands_mark(self) -> str:
        """The thousands separator, if an unambiguous number such as 1,234.5 or 1,234,567 shows it, and otherwise ""."""
        for columns, _ in self.batches(range(self.width)):
            for column in columns:
                for cell in column if column.dtype == object else ():
                    if found := _SURELY_GROUPED.fullmatch(cell.strip(f"{CURRENCIES} ")):
                        return found[1]
        return ""

    def sampled(self, index: int) -> list[str]:
        """Return a column's cells in the sample rows."""
        return [cells[index] if index < len(cells) else "" for _, cells in self.sample]

    def title(self, index: int) -> str:
        """Return what messages call a column: its name, or else its position."""
        return (index < self.width and self.names[index]) or f"column {index + 1}"

    def unused(self, used: Collection[int]) -> list[int]:
        """Return the columns that are not in `used`, except those with neither a name nor a sampled value."""
        return [i for i in range(self.width) if i not in used and (self.names[i] or any(self.sampled(i)))]

    def unused_note(self, used: Collection[int]) -> str:
        titles = list(map(self.title, self.unused(used)))
        more = f" and {len(titles) - _MAX_LISTED} more" if len(titles) > _MAX_LISTED else ""
        return f"unused: {', '.join(titles[:_MAX_LISTED])}{more}" if titles else ""

    def find(self, column: str | int) -> int:
        """Return the index of a column that is given by name, or by position counted from 1."""
        text = normalised(str(column)).strip(PADDING)
        if re.fullmatch("[0-9]{1,9}", text) and 1 <= int(text) <= self.width:
            return int(text) - 1
        for spelling in (str, str.casefold, column_key) if isinstance(column, str) else ():
            found = [
                i
                for i, name in enumerate(self.header[1] if self.header else ())
                if name and spelling(name) == spelling(text)
            ]
            if len(found) > 1:
                raise InputError(f"{self.where} has two columns named {text!r}. Give the position, from 1, instead.")
            if found:
                return found[0]
        named = f"a name ({', '.join(filter(None, self.names[:30]))}) or " if self.header else ""
        fix = f"Give {named}a position from 1 to {self.width}.{encoding_hint(self.notes)}"
        raise InputError(f"{self.where} has no column {column!r}. {fix}")

    def _is_data(self, row: Row) -> bool:
        return row[0] > self.skipped_through and not (self.header and row[1] == self.header[1])

    def skip_through(self, line: int) -> None:
        self.skipped_through = max(line, self.skipped_through)
        self.sample = list(filter(self._is_data, self.sample))
        for derived in ("width", "names", "margin"):
            vars(self).pop(derived, None)

    def take_header(self, row: Row | None = None) -> None:
        """Make a row the header, by default the first."""
        self.header = row or self.sample[0]
        self.skip_through(self.header[0])

    def gather(self, rows: Iterable[Row], wanted: Sequence[int], width: int | None = None) -> Cells:
        """Collect the `wanted` columns from rows. A repeated header, as in concatenated files, is dropped."""
        kept = []
        too_wide = []
        for line, cells in rows:
            if line <= self.skipped_through:
                continue
            if self.header and cells == self.header[1]:
                self.drop(line, "the header again")
            elif width is not None and len(cells) > width:
                too_wide.append((line, len(cells)))
            else:
                kept.append((line, cells))
        if too_wide:
            cause = f"{too_wide[0][1]} cells where {width} are expected. Quote cells that hold a delimiter"
            cause += ", and name every column in the header." if self.header else "."
            error = self.bad_rows([line for line, _ in too_wide], "too many cells", cause)
            if self.row_errors is None:
                raise error
            self.row_errors.append(error)
        columns = [np.array([cells[i] if i < len(cells) else "" for _, cells in kept], object) for i in wanted]
        return Cells(columns, np.array([line for line, _ in kept], np.int64))

    def drop(self, line: int, reason: str, *, doubtful: bool = False) -> None:
        """Record that a line was left out. With `doubtful`, also warn, once per reason."""
        if doubtful and reason not in self.dropped:
            self._caution(dropped_note(self.unit, [line], reason))
        self.dropped.setdefault(reason, set()).add(int(line))

    def all_notes(self) -> list[str]:
        """Return the notes, followed by notes on the rows that were dropped or skipped so far."""
        drops = [dropped_note(self.unit, sorted(lines), reason) for reason, lines in self.dropped.items()]
        skips = [f"{counted(count, 'row')} left out ({reason})" for reason, count in self.left_out.items()]
        return [*self.notes, *drops, *skips]

    def bad_rows(self, lines: Ints | Sequence[int], reason: str, cause: str) -> BadRowsError:
        """Return an error for `lines`. `reason` is a short phrase for all of them, and `cause` describes the first."""
        return BadRowsError(str(self.error(lines[0], cause)), lines, reason)

    def error(self, line: int, cause: str) -> InputError:
        at = f", {self.unit} {line}" if line else ""  # Line 0 is a header that the format stores outside the rows.
        return InputError(f"{self.where}{at}: {cause}")


def dropped_note(unit: str, lines: Sequence[int] | Ints, reason: str) -> str:
    if len(lines) == 1:
        return f"{unit} {lines[0]} dropped ({reason})"
    return f"{len(lines):,} {unit}s dropped, from {unit} {lines[0]} on ({reason})"


TABLE_STRIDE = 1 << 40  # Line n of table k is line k · TABLE_STRIDE + n of the whole.


class JoinedTable(Table):
    """Several tables, one below the other. Errors name the table that a row came from.

    Column `c` of the whole is column `columns[k][c]` of table `k`.
    """

    def __init__(self, tables: Sequence[Table], columns: Sequence[Sequence[int]], max_rows: int) -> None:
        super().__init__(tables[0].where, [], (0, [tables[0].title(index) for index in columns[0]]))
        self.tables = tables
        self.delimiter = tables[0].delimiter
        self._columns = columns
        self._max_rows = max_rows

    def batches(self, wanted: Sequence[int], width: int | None = None) -> Iterator[Cells]:
        n_rows = 0
        for number, (table, own) in enumerate(zip(self.tables, self._columns, strict=True)):
            table.row_errors = self.row_errors
            own_width = None if width is None else table.width
            for columns, lines in table.batches([own[index] for index in wanted], own_width):
                n_rows += len(lines)
                if n_rows > self._max_rows:
                    raise InputError(f"{table.where} is over the limit of {self._max_rows:,} rows. Read a part of it.")
                yield Cells(columns, lines + number * TABLE_STRIDE)

    def error(self, line: int, cause: str) -> InputError:
        number, own = divmod(int(line), TABLE_STRIDE)
        return self.tables[number].error(own, cause)
