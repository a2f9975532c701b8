"""Tables of rates, capacities, budgets, durations or destinations: a label, then one value or one rate per period."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from osm_gym.graphs.labels import WHOLE, Labels, match_labels, number_vertices, plain_id
from osm_gym.graphs.readers import names
from osm_gym.graphs.readers.first_row import adopt_commented_header
from osm_gym.graphs.readers.values import TOTAL, IdColumn, NumberColumn, label_for_each, named_column, one_for_each
from osm_gym.support.arrays import Floats
from osm_gym.support.errors import InputError, warn_of_guess
from osm_gym.support.limits import check_size
from osm_gym.tables.opening import read_table
from osm_gym.tables.table import Table, column_key, is_number, texts


def in_period_order(labels: list[str], rates: Floats, *, listed: bool = False) -> Floats:
    """Return `rates` with its columns in time order, given the label of each column's period.

    Numbered periods are sorted, and one that is missing gets no arrivals. Other columns keep their order. The exception
    is periods that were `listed` in rows and differ only in their digits, as "p2" and "p10" or "08:00" and "09:00" do:
    these are sorted by those digits.
    """
    if any(re.fullmatch(r"(grand )?total|sum|all", label, re.IGNORECASE) for label in labels):
        raise InputError("The rates have a total among their periods. Remove it.")
    if not all(map(WHOLE.fullmatch, labels)):
        if listed and len({re.sub(r"[0-9]+", "0", label) for label in labels}) == 1:
            digits = [[float(part) for part in re.findall(r"[0-9]*\.?[0-9]+", label)] for label in labels]
            return rates[:, sorted(range(len(labels)), key=digits.__getitem__)]
        return rates
    numbers = np.array([int(plain_id(label)) for label in labels])
    steps = set(np.diff(np.sort(numbers)).tolist())
    if 0 in steps:
        raise InputError("The rates name one period twice. Give each period one column.")
    if listed and numbers.min() > 1:
        warn_of_guess(
            f"The episode starts with period {numbers.min()}. If earlier ones are empty, list one with rate 0."
        )
    if steps <= {1} or (len(steps) == 1 and not listed):
        return rates[:, np.argsort(numbers)]
    span = int(numbers.max() - numbers.min()) + 1
    check_size("The rates", periods=span, matrix_cells=span * len(rates))
    whole = np.zeros((len(rates), span))
    whole[:, numbers - numbers.min()] = rates
    warn_of_guess(
        f"The rates name {len(labels):,} of the {span:,} periods from {numbers.min()} to {numbers.max()}. "
        "The others were given no arrivals; number the periods 0, 1, 2, ... if there are no others."
    )
    return whole


class Amount(NamedTuple):
    """A kind of value that vertices have, such as a rate: what messages call it, and the names of its columns."""

    name: str
    plural: str
    owner: str
    label_names: tuple[str, ...]
    value_names: tuple[str, ...]
    layouts: str


RATES = Amount(
    "rate", "rates", "type", names.TYPE_NAMES, names.RATE_NAMES,
    "type,rate; or type,period,rate; or type and then one column per period",
)  # fmt: skip
CAPACITIES = Amount(
    "capacity", "capacities", "offline vertex", names.OFFLINE_NAMES, names.CAPACITY_NAMES, "offline,capacity"
)
_ADVERTISER_NAMES = names.OFFLINE_NAMES + names.BY_ROLE_WITH_BUDGETS["offline"]
BUDGETS = Amount("budget", "budgets", "offline vertex", _ADVERTISER_NAMES, names.BUDGET_NAMES, "offline,budget")
DURATIONS = Amount("duration", "durations", "type", names.TYPE_NAMES, ("duration", "durations"), "type,duration")
DESTINATIONS = Amount("destination", "destinations", "type", names.TYPE_NAMES, ("destination",), "type,destination")


class LabelledAmounts(NamedTuple):
    where: str
    labels: list[str]
    values: Floats  # A number or a row for each label.


def open_amounts(path: Path, amount: Amount, encoding: str | None) -> Table:
    known = amount.label_names + amount.value_names + names.PERIOD_NAMES[:1]
    return read_table(path, known=known, usual_sheet=amount.plural, encoding=encoding)


def holds_labels(frame: Table, amount: Amount, *, indexed: bool) -> bool:
    """Return whether a data frame has its labels in a column, as a file does, rather than only in its index."""
    keys = set(map(column_key, frame.names))
    if frame.width < 2:
        return False
    worded = any(cell and not is_number(cell) for index in range(frame.width) for cell in frame.sampled(index))
    labelled = bool(keys.intersection(amount.label_names + amount.value_names)) or names.names_an_entity(frame.names[0])
    return labelled or worded or (not indexed and amount is not RATES)


def _detect_header(table: Table, amount: Amount, labels: Labels) -> None:
    """Find a header that `read_table` missed, such as type,0,1,2. It cannot start with a label of the graph."""
    adopt_commented_header(table, (amount.label_names, amount.value_names), [])
    if table.header or match_labels(table.sample[0][1][:1], labels)[0] >= 0:
        return
    line, cells = table.sample[0]
    counted = cells[1:] == ["0"] or len(cells) > 2 or not all(map(is_number, cells[1:]))
    if len(table.sample) > 1 and counted and (not cells[0] or len(cells) > 2 or names.names_an_entity(cells[0])):
        table.take_header()
        table.notes.append(f"{table.unit} {line} taken as a header")


def _columns(table: Table, amount: Amount, labels: Labels) -> tuple[int, int | None, list[int]]:
    """Return the indices of the label column, the period column (or None) and the value columns."""
    if table.sample:
        _detect_header(table, amount, labels)
    if not table.sample:
        raise InputError(f"{table.where} has no {amount.plural}. Give it the columns {amount.layouts}.")
    value = named_column(table, amount.value_names)
    period = named_column(table, names.PERIOD_NAMES) if amount is RATES and table.width > 2 else None
    filled = [i for i in range(table.width) if i not in (value, period) and (table.names[i] or any(table.sampled(i)))]
    if len(filled) > 1 and not table.names[filled[0]] and names.names_an_entity(table.names[filled[1]]):
        filled.pop(0)  # pandas' row numbers.
    label = named_column(table, amount.label_names)
    if label is None and filled:
        # The label column is the one that matches the most labels of the graph.
        worded = [i for i in filled if not all(map(is_number, filter(None, table.sampled(i))))]
        candidates = filled if value is not None else worded or filled[:1]
        label = max(
            candidates, key=lambda i: ((match_labels(set(table.sampled(i)), labels) >= 0).sum(), bool(table.names[i]))
        )
    others = [i for i in filled if i != label and (table.names[i] or not table.header)]
    values = others if value is None else [value]
    by_period = amount is RATES and table.header and period is None
    if label is None or not values or (len(values) > 1 and not by_period):
        cause = f"cannot tell which columns to use. Start with a header that names them {amount.layouts}."
        raise InputError(f"{table.where}: {cause}")
    return label, period, values


def read_amounts(table: Table, amount: Amount, labels: Labels) -> LabelledAmounts:
    """Read the labels and values of a table. The graph's `labels` only help to tell columns and rows apart."""
    label, period, columns = _columns(table, amount, labels)
    check_size(table.where, periods=len(columns))
    cells, lines = table.read([label, *columns, *([] if period is None else [period])])
    ids = IdColumn(table, label)
    numbers = NumberColumn(table, amount.name, empty=0 if len(columns) > 1 else None)
    ids.add(cells[0], lines)
    for column in cells[1 : len(columns) + 1]:
        numbers.add(column, lines)
    owners = ids.finish()
    values = numbers.finish().reshape(len(columns), -1)
    found = list(ids.spellings)
    if TOTAL.fullmatch(found[owners[-1]]) and match_labels([found[owners[-1]]], labels)[0] < 0:
        raise table.error(lines[-1], f"{found[owners[-1]]!r} is a sum, not a vertex. Remove the row.")

    if period is None:
        fix = " For rates by period, name the columns type,period,rate." if amount is RATES and table.width > 2 else ""
        rates = np.column_stack([one_for_each(table, amount.name, owners, found, row, lines, fix) for row in values])
        titles = [table.title(index) for index in columns]
        if len(columns) > 1:
            note = f"a period in each column from {titles[0]} to {titles[-1]}"
            if all(map(names.names_a_period, titles)):
                table.notes.append(note)
            else:
                table.guess(f"{note} (if just one of them holds the rates, name it rate)")
        return LabelledAmounts(table.where, found, in_period_order(titles, rates) if len(columns) > 1 else rates)
    periods = IdColumn(table, period)
    periods.add(cells[-1], lines)
    positions, titles = number_vertices(periods.spellings)
    check_size(table.where, periods=len(titles), matrix_cells=len(titles) * len(found))
    pairs = owners * len(titles) + positions[periods.finish()]
    repeated = [name for name in found for _ in titles]
    rates = np.nan_to_num(one_for_each(table, "rate in this period", pairs, repeated, values[0], lines))
    return LabelledAmounts(table.where, found, in_period_order(titles, rates.reshape(len(found), -1), listed=True))


def read_destinations(table: Table, labels: Labels) -> dict[str, str | None]:
    """Return each type's destination, by the type's label. An empty cell gives None: the unit returns to its origin."""
    label, _, columns = _columns(table, DESTINATIONS, labels)
    cells, lines = table.read([label, *columns])
    ids = IdColumn(table, label)
    ids.add(cells[0], lines)
    found = list(ids.spellings)
    return dict(
        zip(found, label_for_each(table, "destination", ids.finish(), found, texts(cells[1]), lines), strict=True)
    )
