"""From lines to rows of cells: comments, titles, delimiters, quotes and headers."""

import csv
import itertools
import re
import unicodedata
from collections.abc import Collection, Iterator

from osm_gym.graphs.readers.text import TextFile

Row = tuple[int, list[str]]  # A line number, and the cells of the row that starts there.

SPREADSHEET_ERROR = r"#(N/A|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!)"
_COMMENT = re.compile(rf"(?!{SPREADSHEET_ERROR})#|%|//")
# No-break spaces and full-width digits look like the plain ones, and mean them.
_LOOKALIKES = str.maketrans("\xa0\u202f０１２３４５６７８９．", "  0123456789.")
# Besides white space: a stray byte-order mark, a zero-width space and DOS's end of file.
_PADDING = " \t\r\n\f\v\xa0\u202f\u3000\ufeff\u200b\x1a"
_SAMPLE_LINES = 200
_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)?")


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def column_key(cell: str) -> str:
    """A header cell without case, spacing or an "id" ending, so that "Type ID" is "type"."""
    key = re.sub(r"[\W_]+", "", re.sub(r"\(.*\)", "", cell).casefold())
    return key.removesuffix("id") or key


class Table:
    """A delimited text file. Its header is the first row that names two of the `known_columns`."""

    def __init__(self, file: TextFile, known_columns: Collection[str]) -> None:
        self.file = file
        self._known_columns = known_columns
        self.comments: list[tuple[int, str]] = []  # Those above the first row.
        self.delimiter = self._find_delimiter()
        head = list(itertools.islice(self._all_rows(), _SAMPLE_LINES))
        self.header: Row | None = next((row for row in head[:10] if self._names_columns(row[1])), None)
        self._skip_through = self.header[0] if self.header else self._end_of_title(head)
        self.sample = [row for row in head if row[0] > self._skip_through]
        self.notes: tuple[str, ...] = ()
        if self.header is None and self._starts_with_unknown_header():
            self.header = self.sample.pop(0)
            self._skip_through = self.header[0]
            self.notes = (f"line {self.header[0]} taken as a header",)
        elif self.header is None and self._skip_through:
            self.notes = (f"text up to line {self._skip_through} taken as a title",)

    def rows(self) -> Iterator[Row]:
        """The data rows. A header that is repeated, as in files joined end to end, is left out."""
        names = self.header[1] if self.header else None
        return (row for row in self._all_rows() if row[0] > self._skip_through and row[1] != names)

    def _content(self) -> Iterator[tuple[int, str]]:
        for number, line in self.file.lines():
            text = line.strip(_PADDING)
            if text and not _COMMENT.match(text) and not re.fullmatch("sep=.?", text):
                yield number, line

    def _find_delimiter(self) -> str:
        sample = list(itertools.islice(self._content(), _SAMPLE_LINES))
        for number, line in itertools.islice(self.file.lines(), sample[0][0] - 1 if sample else _SAMPLE_LINES):
            if _COMMENT.match(text := line.strip(_PADDING)):
                self.comments.append((number, text))
        unquoted = [re.sub(r'"[^"]*"', "x", line).strip(_PADDING) for _, line in sample]
        counts = {mark: sum(mark in line for line in unquoted) for mark in ("\t", ";", ",", "|", " ")}
        if all(re.fullmatch(r"[\d.eE+-]+(\s+[\d.eE+-]+)+|\d+\s+\d+\s+\d+,\d+", line) for line in unquoted[1:] or "x"):
            return "\t" if counts["\t"] == len(unquoted) and not any("\t " in line for line in unquoted) else " "
        # gMission writes "worker;task,weight". A decimal comma would not stand beside a decimal point.
        if all(re.fullmatch(r"\d+\.0;\d+\.0,[\d.eE+-]+", line) for line in unquoted or "x"):
            return ";,"
        marks = [mark for mark in "\t;,|" if 2 * counts[mark] >= max(len(unquoted), 1)]
        return next((mark for mark in marks if counts[mark] >= 0.8 * max(counts[m] for m in marks)), " ")

    def _all_rows(self) -> Iterator[Row]:
        delimiter = self.delimiter
        lines = self.file.lines()
        for number, line in lines:
            if not line.isascii():
                line = unicodedata.normalize("NFC", line).translate(_LOOKALIKES)
            text = line.strip(_PADDING)
            if not text or _COMMENT.match(text) or (number == 1 and re.fullmatch("sep=.?", text)):
                continue
            if '"' in text:
                cells = self._split_quoted(number, text if delimiter == " " else line, lines)
            elif delimiter == " ":
                cells = text.partition(" #")[0].split()
            else:
                cells = re.split("[;,]", line) if delimiter == ";," else line.split(delimiter)
            cells = [cell.strip(_PADDING) for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield number, cells

    def _split_quoted(self, number: int, line: str, later: Iterator[tuple[int, str]]) -> list[str]:
        """Split a row that has quotes. A quoted cell may run on into the `later` lines."""

        def source() -> Iterator[str]:
            yield line.replace("\t", " ") if self.delimiter == " " else line
            yield from (text for _, text in itertools.islice(later, 20))
            raise csv.Error("a quote is never closed")

        try:
            return next(csv.reader(source(), delimiter=self.delimiter[0], skipinitialspace=True))
        except csv.Error as error:
            raise self.file.error(number, f"{error}. Close the quote, or check that the file is whole.") from error

    def _names_columns(self, cells: list[str]) -> bool:
        known = sum(column_key(cell) in self._known_columns for cell in cells)
        # A title such as "Edges from type to offline" has known words too, but mostly others.
        mostly = self.delimiter != " " or 2 * known >= len(cells)
        return known >= 2 and mostly and not any(map(is_number, cells))

    def _end_of_title(self, head: list[Row]) -> int:
        """The last line of the prose above a table: rows of one cell, or words above rows of numbers."""
        numeric = [all(map(is_number, cells)) for _, cells in head]
        end = 0
        for index, (number, cells) in enumerate(head[:-1][:10]):
            words_above_numbers = not is_number(cells[0]) and numeric[-1] and len(cells) != len(head[-1][1])
            if numeric[index] or not (len(cells) == 1 or (self.delimiter == " " and words_above_numbers)):
                break
            end = number
        return end

    def _starts_with_unknown_header(self) -> bool:
        """Whether the first row has no number, while a column below it has nothing else."""
        if len(self.sample) < 2 or any(map(is_number, self.sample[0][1])):
            return False
        columns = zip(*(cells for _, cells in self.sample), strict=False)
        return any(column[0] and all(map(is_number, column[1:])) for column in columns)
