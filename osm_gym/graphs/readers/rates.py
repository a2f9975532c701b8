"""The rates file: one `type,rate` row for each type."""

from pathlib import Path

import numpy as np

from osm_gym.graphs.readers.columns import RATE_NAMES, TYPE_NAMES, find_column
from osm_gym.graphs.readers.table import Table
from osm_gym.graphs.readers.text import read_text
from osm_gym.graphs.readers.values import NumberColumn, plain_id
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.support.arrays import Floats
from osm_gym.support.errors import InputError


def _columns(table: Table) -> tuple[int, int]:
    if table.header is None:
        return 0, 1
    type_column, rate_column = (find_column(table, table.header, names) for names in (TYPE_NAMES, RATE_NAMES))
    if type_column is not None and rate_column is not None:
        return type_column, rate_column
    if len(table.header[1]) != 2:
        raise table.file.error(table.header[0], "cannot tell which columns to use. Name them type and rate.")
    return (1, 0) if rate_column == 0 or type_column == 1 else (0, 1)


def read_rates(path: Path, graph: TypeGraph, encoding: str | None) -> Floats:
    table = Table(read_text(path, encoding), TYPE_NAMES + RATE_NAMES)
    type_column, rate_column = _columns(table)
    width = len(table.header[1]) if table.header else 2
    index_of = {label: index for index, label in enumerate(graph.type_labels)}
    column = NumberColumn(table.file, "rate", table.delimiter)
    rows = []
    for line, cells in table.rows():
        if len(cells) > width:
            raise table.file.error(line, f"{len(cells)} cells where {width} are expected. Write type,rate.")
        cells += [""] * (width - len(cells))
        label = cells[type_column] if cells[type_column] in index_of else plain_id(cells[type_column])
        if label not in index_of:
            raise table.file.error(line, f"{label!r} is an unknown type in {graph.name}. Correct or remove the row.")
        column.add(line, cells[rate_column])
        rows.append((line, index_of[label]))

    rates = np.zeros(graph.n_types)
    for (line, index), rate in zip(rows, column.finish(), strict=True):
        if rates[index] not in (0, rate):
            raise table.file.error(line, f"type {graph.type_labels[index]!r} has a second rate. Keep one.")
        rates[index] = rate
    missing = np.flatnonzero((rates == 0) & (graph.degrees > 0))
    if len(missing):
        raise InputError(
            f"{path} has no rate for type {graph.type_labels[missing[0]]!r} ({len(missing)} missing in all). "
            "Add a row for every type that has an edge."
        )
    return np.where(rates > 0, rates, graph.rates)
