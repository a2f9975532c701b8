"""Stage three: which columns of an edge list hold the types, the offline vertices and the numbers.

What the user says comes first, then the names that we know, and last the order of the columns.
"""

import re

from osm_gym.graphs.labels import WHOLE, plain_id
from osm_gym.graphs.options import KEYWORDS, ROLES, ReadingOptions
from osm_gym.graphs.readers import names
from osm_gym.graphs.readers.by_order import (
    SIDES,
    Roles,
    is_numeric,
    sides_by_order,
    unassigned_columns,
    weight_by_order,
)
from osm_gym.graphs.readers.first_row import adopt_commented_header, classify_first_row
from osm_gym.graphs.readers.preamble import Preamble
from osm_gym.graphs.readers.values import named_column
from osm_gym.support.errors import InputError
from osm_gym.tables.table import Table, column_key, is_number

_PAIRS = ({"source", "target"}, {"from", "to"}, {"src", "dst"})
_EPOCH_TIME = re.compile(r"([7-9]|1\d)\d{8}(\d{3})?")  # Seconds or milliseconds, from 1992 to 2033.


def _given_roles(table: Table, options: ReadingOptions) -> Roles:
    roles: Roles = {}
    for role, column in options.columns.items():
        if column is not None:
            if (index := table.find(column)) in roles.values():
                raise InputError(f"{table.where}: {table.title(index)} has two roles. Give it one in --columns.")
            roles[role] = index
    return roles


def _kind_of_edge(table: Table) -> list[int]:
    """Beside a whole pair such as Gephi's Source and Target, a column called "type" is no side."""
    keys = list(map(column_key, table.names))
    if "type" not in keys or "offline" in keys or not any(pair <= set(keys) for pair in _PAIRS):
        return []
    index = keys.index("type")
    kinds = {cell.casefold() for cell in table.sampled(index)}
    name = table.title(index)
    table.may_be_undirected = "undirected" in kinds
    if not kinds <= {"directed", "undirected", "mixed"}:
        table.guess(f"{name} taken as the kind of edge (if it is what arrives, use --columns type={name})")
    return [index]


def _by_name(table: Table, roles: Roles, options: ReadingOptions) -> None:
    barred = [] if "type" in options.columns else _kind_of_edge(table)
    for role, known in names.BY_ROLE.items():
        if (
            role not in options.columns
            and (index := named_column(table, known, [*roles.values(), *barred])) is not None
        ):
            roles[role] = index


def _warn_of_odd_values(table: Table, roles: Roles) -> None:
    """With no header to go by, the values are the only sign that a column is not what its position says."""
    sides = [cell for role in SIDES for cell in table.sampled(roles[role])]
    weights = table.sampled(roles["weight"]) if "weight" in roles else [""]
    zeros = [plain_id(cell) == "0" for cell in sides + weights]
    if all(map(is_number, sides)) and not all(map(WHOLE.fullmatch, sides)):
        table.guess("decimal numbers taken as vertex ids (if this is a matrix, use --matrix)")
    elif all(map(is_number, sides)) and any(zeros[len(sides) :]) and 4 * sum(zeros) > len(zeros):
        table.guess("read as a list of edges, though it has the many zeros of a matrix (if it is one, use --matrix)")
    elif table.delimiter == "," and table.sample[0][1] == ["0", "1", "2"] and sides.count("0") == 1 < len(weights):
        table.guess("the first row, 0,1,2, taken as an edge (if it is pandas' header, remove it)")
    if all(map(_EPOCH_TIME.fullmatch, weights)):
        table.guess("the weights look like times (if they are, use --ignore-weights)")


def explain_roles(table: Table, roles: Roles, *, could_weigh: bool) -> None:
    """Note the roles, as --columns would state them, and the columns that have none."""

    def called(index: int) -> str:
        return table.names[index] or str(index + 1)

    table.notes.append("columns " + ", ".join(f"{role}={called(roles[role])}" for role in ROLES if role in roles))
    unused = table.unused(roles.values())
    note = table.unused_note(roles.values())
    if not unused:
        return
    numeric = [
        called(i) for i in unused if could_weigh and (table.names[i] or not table.header) and is_numeric(table, i)
    ]
    if likely := [name for name in numeric if not names.never_a_weight(name)]:
        table.guess(f"{note} (to use it as the weight: --columns weight={max(likely, key=names.names_a_gain)})")
    elif costs := [name for name in numeric if names.never_a_weight(name) == "a cost"]:
        table.guess(
            f"{note} (a cost is never guessed to be the weight; if more is better, use --columns weight={costs[0]})"
        )
    elif numeric:
        table.notes.append(f"{note} ({names.never_a_weight(numeric[0])} is never guessed to be the weight)")
    else:
        table.notes.append(note)


def find_roles(table: Table, preamble: Preamble, options: ReadingOptions) -> Roles:
    named = [column for column in options.columns.values() if isinstance(column, str) and not column.isdigit()]
    commented = not preamble.shape and adopt_commented_header(table, (names.TYPE_NAMES, names.OFFLINE_NAMES), named)
    classify_first_row(table, [str(options.columns[role]) for role in SIDES if role in options.columns])
    if not table.sample:
        raise InputError(f"{table.where} has a header but no edges; it may be truncated. Give one edge a row.")
    if table.width < 2:
        cause = "an edge needs a type and an offline vertex, but there is one column. Separate them with commas."
        raise table.error(table.sample[0][0], cause)
    roles = _given_roles(table, options)
    _by_name(table, roles, options)

    unweighted = options.ignore_weights or preamble.unweighted or options.combine == "count"
    wants_weight = not unweighted and "weight" not in roles and "weight" not in options.columns
    # Beside sides that are named, only a name makes a column the weight. pandas names a column of counts 0.
    in_order = commented or not roles.keys() >= set(SIDES) or table.names[-1] == "0"
    unassigned = unassigned_columns(table, roles)
    sides_by_order(table, roles, unassigned, rest_is_unused=unweighted)
    if wants_weight and in_order:
        weight_by_order(table, roles, unassigned[:1] if preamble.extra_columns else unassigned)

    overruled = {"weight": unweighted} | {role: getattr(options, name) is not None for role, name in KEYWORDS.items()}
    roles = {role: index for role, index in roles.items() if not overruled.get(role)}
    if not (table.header or options.columns or preamble.shape):
        _warn_of_odd_values(table, roles)
    if not preamble.shape:
        explain_roles(table, roles, could_weigh=wants_weight and "weight" not in roles)
    return roles
