"""The edges of a matrix in a table: a row for each type, and a column for each offline vertex."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from osm_gym.graphs.labels import WHOLE, plain_id
from osm_gym.graphs.limits import check_size
from osm_gym.graphs.options import ReadingOptions
from osm_gym.graphs.readers import names
from osm_gym.graphs.readers.building import Listing
from osm_gym.graphs.readers.preamble import Preamble
from osm_gym.graphs.readers.values import TOTAL, IdColumn, NumberColumn
from osm_gym.graphs.tables.table import Table, is_number, texts
from osm_gym.support.errors import InputError

_NO_EDGE = ("", "-", "na", "n/a", "nan", "null", "none")


def _is_word(cell: str) -> bool:
    return not is_number(cell) and cell.casefold() not in _NO_EDGE


def _settle_header(table: Table, start: int) -> None:
    """Offline vertices may be numbered, so a first row of numbers is a header if its corner says so."""
    line, (corner, *cells) = table.sample[0][0], table.sample[0][1][start:]
    below = table.sampled(start)[1:]
    if not below:
        return
    numbered = all(map(WHOLE.fullmatch, cells)) and len(set(cells)) == len(cells) == table.width - start - 1
    counted = [corner, *cells] == [str(index) for index in range(table.width)] and table.width > 2
    if any(map(_is_word, cells)) or (
        numbered and all(below) and (not corner or _is_word(corner) != _is_word(below[0]))
    ):
        table.take_header()
    elif counted or (numbered and names.names_a_party(corner) and not any(map(names.names_a_party, below))):
        table.take_header()
        table.guess(f"{table.unit} {line} taken as the labels of the offline vertices")
    elif numbered and _is_word(corner):
        table.guess(f"{table.unit} {line} taken as a type (if it holds labels, leave its first cell empty)")


def _tidy(table: Table, side: str, labels: list[str]) -> list[str]:
    labels = list(map(plain_id, labels)) if all(map(WHOLE.fullmatch, labels)) else labels
    if "" in labels or len(set(labels)) < len(labels):
        odd = next(label for label in labels if not label or labels.count(label) > 1)
        raise InputError(f"{table.where}: the {side} label {odd!r} is empty or used twice. Make them distinct.")
    if TOTAL.fullmatch(labels[-1]) or labels[-1] == "All":
        table.guess(f"{labels[-1]} taken as a vertex (if it is a sum, remove it)")
    return labels


def list_matrix(table: Table, options: ReadingOptions) -> Listing:
    """Labels are optional on both sides. An empty cell, like 0, is no edge."""
    # Among bare numbers, an empty column is a vertex with no edges and not a margin.
    worded = table.header or any(_is_word(cell) for _, cells in table.sample for cell in cells)
    start = table.margin if worded else 0
    if not table.header:
        _settle_header(table, start)
    if table.header and all(len(cells) == table.width + 1 for _, cells in table.sample):
        table.take_header((table.header[0], ["", *table.names]))  # R leaves out the corner.
    corner = table.names[start]
    labelled = any(map(_is_word, table.sampled(start))) or bool(table.header and not corner)
    if not labelled and _is_word(corner):
        others = table.names[start + 1 :]
        labelled = not any(map(_is_word, others)) or (
            names.names_a_party(corner) and not any(map(names.names_a_party, others))
        )
        if not labelled and all(map(WHOLE.fullmatch, table.sampled(start))) and not any(map(str.isdigit, corner)):
            table.guess(f"{corner} taken as an offline vertex (if it holds the types' labels, leave its name empty)")
    wanted = range(start, table.width)
    if len(wanted) <= labelled:
        raise InputError(f"{table.where} has labels but no numbers. Give the matrix a column for each offline vertex.")

    check_size(table.where, matrix_cells=table.known_rows * len(wanted))
    ids, numbers = IdColumn(table, start), NumberColumn(table, "weight", empty=0, signed=options.ignore_weights)
    types, offline, weights, labels, n_types = [], [], [], [], 0
    for columns, lines in table.batches(wanted, table.width):
        check_size(table.where, matrix_cells=(n_types + len(lines)) * len(wanted))
        if labelled:
            ids.add(columns[0], lines)
            labels += texts(columns[0])
        for index, column in enumerate(columns[labelled:]):
            if column.dtype == object and any(cell and cell.casefold() in _NO_EDGE for cell in set(column)):
                column = np.array(["" if cell.casefold() in _NO_EDGE else cell for cell in column], object)
            values = numbers.parse(column, lines)
            present = np.flatnonzero(values)
            types.append(n_types + present)
            offline.append(np.full(len(present), index))
            weights.append(values[present])
        n_types += len(lines)
    numbers.check_marks()
    type_labels: Sequence[Any] = _tidy(table, "type", labels) if labelled else range(n_types)
    heads = table.names[start + labelled :]
    offline_labels: Sequence[Any] = _tidy(table, "offline", heads) if table.header else range(len(heads))
    order = np.lexsort((np.concatenate(offline), np.concatenate(types)))
    sources = [f"types named by {table.title(start)}"] * labelled + ["offline vertices by the header"] * bool(
        table.header
    )
    notes = [*table.account(), f"a matrix, with {' and '.join(sources) or 'no labels'}"]
    entries: list[Any] = [np.concatenate(parts)[order] for parts in (types, offline, weights)]
    return Listing(table.where, entries[0], entries[1], entries[2], type_labels, offline_labels, notes=notes)


def list_array(table: Table, preamble: Preamble, options: ReadingOptions) -> Listing:
    """Matrix Market's dense form: one value a line, column by column; if symmetric, from the diagonal down."""
    assert preamble.shape
    numbers = NumberColumn(table, "weight", " Or read the graph with --ignore-weights.", signed=options.ignore_weights)
    for columns, lines in table.batches([0], 1):
        numbers.add(columns[0], lines)
    values, (n_types, n_offline) = numbers.finish(), preamble.shape
    preamble.check_count(table, len(values))
    present = np.flatnonzero(values)
    offline, types = (
        (ends[present] for ends in np.triu_indices(n_types)) if preamble.symmetric else divmod(present, n_types)
    )
    labels = range(1, n_types + 1), range(1, n_offline + 1)
    return Listing(table.where, types, offline, values[present], *labels, preamble.symmetric, notes=table.account())
