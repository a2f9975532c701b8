"""Tables in delimited text, such as CSV: detection of the delimiter, and parsing of quotes and comments."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, islice, repeat
from operator import itemgetter

import numpy as np

from osm_gym.tables.table import (
    PADDING,
    SAMPLE_ROWS,
    SPREADSHEET_ERROR,
    Cells,
    Row,
    Table,
    is_number,
    normalised,
    trimmed,
)
from osm_gym.tables.unpacking import File

Lines = Iterator[tuple[int, str]]

COMMENT = re.compile(rf"(?!{SPREADSHEET_ERROR})#+|%+|//|```")  # The backticks are a Markdown code fence.
_ANY_COMMENT = re.compile(f"\n[{PADDING.replace(chr(10), '')}]*(#|%|//|```)")
_OPEN_QUOTE = re.compile(r'(^|[\s,;|])"(?:[^"]|"")*\Z')
_WORD = re.compile(r'"[^"]*"|\S+')
_BATCH = 2048


def _find_delimiter(lines: list[str]) -> str:
    unquoted = [re.sub(r'"[^"]*"', "x", line).strip(PADDING) for line in lines]
    counts = {mark: sum(mark in line for line in unquoted) for mark in "\t;,|"}
    if all(re.match(r"[^\s,;|]+::", line) for line in unquoted or "x") and any(
        re.fullmatch(r"[^\s,;|]+|\d+::.*", line) for line in unquoted
    ):
        return "::"
    if all(re.fullmatch(r"[\d.eE+-]+(\s+[\d.eE+-]+)+|\d+\s+\d+\s+\d+,\d+", line) for line in unquoted[1:] or "x"):
        return "\t" if counts["\t"] == len(unquoted) and not any("\t " in line for line in unquoted) else " "
    # gMission writes "worker;task,weight". Its ids have decimal points, so the comma is not a decimal mark.
    if all(re.fullmatch(r"\d+\.0;\d+\.0,[\d.eE+-]+", line) for line in unquoted or "x"):
        return ";,"
    # Labels may contain other candidates, but only the delimiter occurs equally often in every line.
    consistent = [
        mark
        for mark in counts
        if counts[mark] and all(line.count(mark) == unquoted[0].count(mark) for line in unquoted)
    ]
    if (
        len(consistent) == 1
        and unquoted[0].count(consistent[0]) > 1
        and sum(mark in unquoted[0] for mark in counts) == 1
    ):
        return consistent[0]
    marks = [mark for mark in counts if 2 * counts[mark] >= max(len(unquoted), 1)]
    return next((mark for mark in marks if counts[mark] >= 0.8 * max(counts[m] for m in marks)), " ")


def _is_list(lines: list[str]) -> bool:
    """Tell whether each line is one label, which may have spaces, and not a row with a time or an episode."""
    rows = [_WORD.findall(line.partition(" #")[0]) for line in lines]
    widths = set(map(len, rows))
    has_comments = widths == {1} and any(" #" in line for line in lines)
    has_episodes = len(widths) == 1 and len(rows[0]) > 1 and "episode" in lines[0].casefold().replace('"', "").split()
    if has_comments or has_episodes or any("\t" in line for line in lines):
        return False
    with_digits = Counter(at for row in rows if len(row) > 1 for at, word in enumerate(row) if re.search(r"\d", word))
    return all(2 * count < len(rows) for count in with_digits.values())


class TextTable(Table):
    def __init__(self, file: File, *, may_be_list: bool = False) -> None:
        super().__init__(file.path, [], notes=file.notes)
        self._file = file
        self._marked_rows = False
        content = list(islice(self._content(), SAMPLE_ROWS))
        self.delimiter = _find_delimiter([line for _, line in content])
        above = islice(file.lines(), content[0][0] - 1 if content else SAMPLE_ROWS)
        self.comments = [(number, line.strip(PADDING)) for number, line in above if COMMENT.match(line.strip(PADDING))]
        if may_be_list and self.delimiter == " " and _is_list([line for _, line in content]):
            self.delimiter = "\t"  # No line has one, so each line is one cell.
        self.sample = list(islice(self._rows(lines := file.lines(), lines), SAMPLE_ROWS))

    def classify_comments(self) -> None:
        """Learn what rows look like, so that a row such as "#travel,ad,2" can be told from a comment.

        Call this once the header is known.
        """
        if not self.header and self._is_header_of_marked_rows():
            super().take_header()
        cells = [list(filter(None, self.sampled(index))) for index in range(self.width)]
        self._numeric = [index for index, column in enumerate(cells) if column and all(map(is_number, column))]
        self._filled = min((len(cells) for _, cells in self.sample), default=self.width)
        self._labels = set(self.sampled(0))
        self._spaced = any(f"{self.delimiter} " in line for _, line in islice(self._content(), 20))
        self._marked_rows = True
        if self.header:
            rows = self._rows(lines := self._file.lines(), lines)
            self.sample = list(islice(filter(self._is_data, rows), SAMPLE_ROWS))

    def _is_header_of_marked_rows(self) -> bool:
        """Return whether the only uncommented row cannot be an edge, and the next line starts with a comment mark."""
        if len(self.sample) != 1:
            return False
        line, cells = self.sample[0]
        no_edge = len(cells) > 2 and (not cells[0] or not any(map(is_number, cells)))
        return no_edge and any(COMMENT.match(text) for _, text in islice(self._file.lines(), line, line + 1))

    def take_header(self, row: Row | None = None) -> None:
        super().take_header(row)
        if self._marked_rows:
            self.classify_comments()

    def split(self, line: str) -> list[str]:
        """Split a line that has no quotes into cells."""
        if self.delimiter == " ":
            return line.strip(PADDING).partition(" #")[0].split()
        return re.split("[;,]", line) if self.delimiter == ";," else line.split(self.delimiter)

    def batches(self, wanted: Sequence[int], width: int | None = None) -> Iterator[Cells]:
        lines = self._file.lines()
        while batch := list(islice(lines, _BATCH)):
            cells = self._plain_batch(batch, wanted, width)
            if cells is None:
                own = iter(batch)
                cells = self.gather(self._rows(own, chain(own, lines)), wanted, width)
            yield cells

    def _plain_batch(self, batch: list[tuple[int, str]], wanted: Sequence[int], width: int | None) -> Cells | None:
        """Parse a batch of uniform rows without a Python loop over its lines, which is much faster.

        Return None if the batch needs the general parser, for example because it has comments or ragged rows.
        """
        first = batch[0][0]
        lines = list(map(itemgetter(1), batch))
        text = "".join(lines)
        if first <= max(self.skipped_through, 1) or self.delimiter == ";," or _ANY_COMMENT.search("\n" + text):
            return None
        if not text.isascii():
            lines = list(map(normalised, lines))
        if self.delimiter == " ":
            if '"' in text or "#" in text or "\x1a" in text or "\ufeff" in text or "\u200b" in text:
                return None
            rows = list(map(str.split, lines))
        elif '"' in text and self.delimiter != "::":
            try:
                rows = list(csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True))
            except csv.Error:
                return None
        else:
            rows = list(map(str.split, lines, repeat(self.delimiter)))
        size = len(rows[0])
        if len(rows) != len(lines) or set(map(len, rows)) != {size} or size <= max(wanted):
            return None

        def column(index: int) -> list[str]:
            return list(map(str.strip, map(itemgetter(index), rows), repeat(PADDING)))

        columns = [column(index) for index in wanted]
        too_wide = any(any(column(index)) for index in range(width or size, size))
        if too_wide or "" in columns[0] or (self.header and self.header[1][wanted[0]] in columns[0]):
            return None
        return Cells([np.array(cells, object) for cells in columns], np.arange(first, first + len(rows)))

    def _content(self) -> Lines:
        """Yield the lines that are not blank or comments. Lines that a quoted cell spans are joined into one."""
        lines = self._file.lines()
        for number, line in lines:
            text = line.strip(PADDING)
            if not text or COMMENT.match(text) or re.fullmatch("sep=.?", text):
                continue
            parts = [line]
            is_open = line.count('"') % 2 == 1 and _OPEN_QUOTE.search(line) is not None
            while is_open and (following := next(lines, None)):
                parts.append(following[1])
                is_open = following[1].count('"') % 2 == 0
            yield number, line if is_open else "".join(parts)

    def _rows(self, lines: Lines, later: Lines) -> Iterator[Row]:
        for number, line in lines:
            line = normalised(line)
            text = line.strip(PADDING)
            if not text or (number == 1 and re.fullmatch("sep=.?", text)):
                continue
            if COMMENT.match(text) and not self._is_marked_row(number, text):
                continue
            quoted = '"' in text and self.delimiter != "::"
            if cells := trimmed(self._split_quoted(number, line, later) if quoted else self.split(line)):
                yield number, cells

    def _split_quoted(self, number: int, line: str, later: Lines) -> list[str]:
        """Split a row that has quotes. A quoted cell may continue into the `later` lines."""
        parts = [line.strip(PADDING).replace("\t", " ") if self.delimiter == " " else line]

        def source() -> Iterator[str]:
            yield parts[0]
            for _, text in later:
                parts.append(text)
                yield text
            raise csv.Error("a quote is never closed")

        try:
            cells = next(csv.reader(source(), delimiter=self.delimiter[0], skipinitialspace=True))
        except csv.Error as error:
            raise self.error(number, f"{error}. Close the quote, or check that the file is whole.") from error
        # A stray quote pairs up with the opening quote of a later cell, so text follows the apparent closing quote.
        if len(parts) > 1 and re.match(r'(?:[^"]|"")*"[^\s,;|"]', parts[-1]):
            raise self.error(number, "a quote is never closed. Close the quote, or check that the file is whole.")
        return cells

    def _is_marked_row(self, number: int, text: str) -> bool:
        """Return whether a line that starts with a comment mark is a data row, which requires a header above it.

        Other such lines are recorded as dropped, except the comments at the top of the file.
        """
        if not self._marked_rows or number <= self.skipped_through:
            return False
        cells = trimmed(self.split(re.sub(r'"[^"]*"', lambda cell: re.sub(r"[\s,;|\"]", "", cell[0]), text)))
        rest = COMMENT.sub("", cells[0], count=1)
        prose = rest[:1] == " " and not self._spaced and f"{self.delimiter} " in text
        shaped = max(self._filled, 2) <= len(cells) <= self.width and bool(rest) and not prose
        shaped = shaped and all(is_number(cells[i] if i else rest.strip()) for i in self._numeric if i < len(cells))
        commented_out = shaped and (rest[0] == " " or rest in self._labels or 0 in self._numeric)
        if shaped and self.header and cells[1:] != self.header[1][1:]:
            if not commented_out:
                return True
            if self.header[0] not in dict(self.comments):  # Under a commented header, comments are expected.
                fix = "Delete the line, or put its first cell in quotes to keep it."
                raise self.error(number, f"is {text[:60]!r} a comment or a row? {fix}")
        if shaped and not self.header and not commented_out:
            self.drop(number, "a comment, but shaped like a row: add a header to keep it", doubtful=True)
        elif not self.comments or number > self.comments[-1][0]:
            self.drop(number, "a comment")
        return False
