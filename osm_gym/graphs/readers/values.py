"""Columns of vertex ids and of numbers, as people spell them."""

import re
from array import array
from collections.abc import Iterable

import numpy as np

from osm_gym.graphs.limits import LARGEST_VALUE, SMALLEST_VALUE
from osm_gym.graphs.readers.text import TextFile
from osm_gym.support.arrays import Floats, Ints

_WHOLE = re.compile(r"\+?(-?[0-9]{1,18})(?:[.,]0)?")
_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


def plain_id(cell: str) -> str:
    """Data frames write whole-number ids as "8.0", which is the id "8"."""
    whole = _WHOLE.fullmatch(cell)
    return whole[1] if whole else cell


def number_vertices(spellings: Iterable[str]) -> tuple[Ints, list[str]]:
    """The vertex of each spelling, and the labels: in numeric order if all are whole, else as first seen."""
    labels = list(spellings)
    if all(map(_WHOLE.fullmatch, labels)):
        labels = [plain_id(label) for label in labels]
        distinct = sorted(dict.fromkeys(labels), key=int)
    else:
        distinct = list(dict.fromkeys(labels))
    position = {label: index for index, label in enumerate(distinct)}
    return np.array([position[label] for label in labels], np.int64), distinct


class NumberColumn:
    """Weights or rates, with a decimal point or a decimal comma. What could be read two ways is refused."""

    def __init__(self, file: TextFile, kind: str, delimiter: str) -> None:
        self._file, self._kind, self._delimiter = file, kind, delimiter
        self._fix = " To read the graph unweighted, ignore the weights." if kind == "weight" else ""
        self._values = array("d")
        self._first: dict[str, tuple[int, str]] = {}  # The first cell with each decimal mark.
        self._certain: set[str] = set()  # Marks seen where they cannot be separating thousands.

    def add(self, line: int, cell: str) -> None:
        if not cell:
            raise self._file.error(line, f"the {self._kind} is missing. Give every row one.{self._fix}")
        mark = "," if "," in cell else "." if "." in cell else ""
        try:
            if "_" in cell:
                raise ValueError(cell)
            value = float(cell.replace(",", "."))
        except ValueError:
            cause = f"the {self._kind} {cell[:40]!r} is not a plain number. Write it like 1234.5.{self._fix}"
            raise self._file.error(line, cause) from None
        if not (SMALLEST_VALUE <= value <= LARGEST_VALUE or (value == 0 and self._kind == "weight")):
            fault = "negative" if value < 0 else "out of range"
            cause = f"the {self._kind} {cell} is {fault}. It must be positive and finite.{self._fix}"
            raise self._file.error(line, cause)
        if mark and mark not in self._certain:
            self._first.setdefault(mark, (line, cell))
            if not _GROUPED.fullmatch(cell):
                self._certain.add(mark)
        self._values.append(value)

    def finish(self) -> Floats:
        if len(self._first) == 2:
            (_, earlier), (line, cell) = sorted(self._first.values())
            cause = f"{cell} and the earlier {earlier} use different decimal marks. Use one, and no thousands mark."
            raise self._file.error(line, cause)
        # Semicolons go with decimal commas and all other delimiters with points, so only the other mark is in doubt.
        doubtful = "." if self._delimiter == ";" else ","
        if doubtful in self._first and doubtful not in self._certain:
            line, cell = self._first[doubtful]
            cause = f"{cell} could be a decimal or thousands. Write {cell}0 or {cell.replace(doubtful, '')}."
            raise self._file.error(line, cause)
        return np.frombuffer(self._values, np.float64)
