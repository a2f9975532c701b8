"""Assignment of roles to the columns of an edge list: type, offline vertex, weight, rate and so on.

The user's choice comes first, then known column names. The remaining columns are taken in order, unless that is
ambiguous. The two "sides" are the type and the offline vertex.
"""

import re

from osm_gym.graphs.labels import WHOLE, plain_id
from osm_gym.graphs.options import KEYWORDS, ROLES, ReadingOptions
from osm_gym.graphs.readers import names
from osm_gym.graphs.readers.first_row import adopt_commented_header, classify_first_row
from osm_gym.graphs.readers.preamble import Preamble
from osm_gym.graphs.readers.values import named_column
from osm_gym.support.errors import InputError
from osm_gym.tables.table import Table, column_key, is_number

Roles = dict[str, int]  # From a role to the index of its column.

_SIDES = ("type", "offline")
_PAIRS = ({"source", "target"}, {"from", "to"}, {"src", "dst"})
_EPOCH_TIME = re.compile(r"([7-9]|1\d)\d{8}(\d{3})?")  # Seconds or milliseconds, from 1992 to 2033.
_SAY_WHICH = "Say which is which with --columns type=A,offline=B,weight=C (columns= in Python), or use --matrix"


def _is_numeric(table: Table, index: int) -> bool:
    cells = list(filter(None, table.sampled(index)))
    return bool(cells) and all(map(is_number, cells))


def _n_distinct(table: Table, *indices: int) -> int:
    return len(set(zip(*map(table.sampled, indices), strict=True)))


def _ambiguous_columns(table: Table) -> InputError:
    listed = ", ".join(map(table.title, range(min(table.width, 30))))
    return InputError(f"{table.where}: cannot tell which of the columns {listed} to use. {_SAY_WHICH}.")


def _unassigned_columns(table: Table, roles: Roles) -> list[int]:
    """Return the columns with no role yet, except unnamed ones under a header: those are pandas' or R's row numbers."""
    candidates = [i for i in range(table.margin, table.width) if table.names[i] or not table.header]
    return [index for index in candidates if index not in roles.values()]


def _is_bare_id(name: str) -> bool:
    return column_key(name) in ("id", "index", "idx", "no", "edge")


def _stands_before_the_sides(table: Table, first: int, third: int) -> bool:
    """Return whether the first column only numbers or dates the rows, as in id,task,worker."""
    name = table.names[first]
    last = table.names[third]
    numbers_rows = names.is_id(name) and _n_distinct(table, first) == len(table.sample) > 1
    if not (numbers_rows or names.is_time(name)) or names.names_a_gain(last) or names.is_time(last):
        return False
    bare_id = _is_bare_id(name)
    could_be_side = names.names_an_entity(last) or not _is_numeric(table, third)
    if could_be_side and (bare_id or not numbers_rows):
        return True
    if (bare_id and not names.never_a_weight(last)) or (
        could_be_side and _n_distinct(table, third) < len(table.sample)
    ):
        raise _ambiguous_columns(table)
    return False


def _check_unused(table: Table, unassigned: list[int]) -> None:
    """Warn or raise if a later column could be a side. With no weight to find, the first two are taken as the sides."""
    candidates = [
        index for index in unassigned[2:] if any(table.sampled(index)) and not names.is_time(table.names[index])
    ]
    entities = [index for index in candidates if names.names_an_entity(table.names[index])]
    if entities and any(names.is_time(table.names[index]) for index in unassigned[:2]):
        raise _ambiguous_columns(table)
    if not all(names.names_an_entity(table.names[index]) for index in unassigned[:2]) and (
        entities or not all(_is_numeric(table, index) for index in candidates)
    ):
        table.guess("the first two columns taken as the sides (--columns settles it)")


def _sides_by_order(table: Table, roles: Roles, unassigned: list[int], *, rest_is_unused: bool) -> None:
    """Assign the first `unassigned` columns to the sides that have no column yet."""
    missing = [role for role in _SIDES if role not in roles]
    if len(missing) == 2 and len(unassigned) > 2 and _stands_before_the_sides(table, unassigned[0], unassigned[2]):
        table.guess(f"{table.title(unassigned.pop(0))} taken as no side of the graph (--columns settles it)")
    if table.header and len(unassigned) < len(missing):  # pandas' unnamed index may hold labels.
        unassigned[:0] = [
            i for i in range(table.margin, table.width) if not table.names[i] and not _is_numeric(table, i)
        ]
    candidates = [index for index in unassigned[len(missing) :] if not names.never_a_weight(table.names[index])]
    if rest_is_unused and len(missing) == 2:
        candidates = []
        _check_unused(table, unassigned)
    # In user_id,item_id,type the only known name, "type", may well not be a side.
    entities = [table.names[index] for index in unassigned if names.names_an_entity(table.names[index])]
    if len(missing) == 1 and sum(not (_is_bare_id(name) or names.names_a_gain(name)) for name in entities) > 1:
        raise _ambiguous_columns(table)
    if len(unassigned) < len(missing) or (missing and table.header and len(candidates) > ("weight" not in roles)):
        raise _ambiguous_columns(table)
    roles |= {role: unassigned.pop(0) for role in missing}


def _weight_by_order(table: Table, roles: Roles, unassigned: list[int]) -> None:
    """Assign the weight to the one remaining column, unless its name says that it holds something else."""
    unassigned = [index for index in unassigned if not names.never_a_weight(table.names[index])]
    if len(unassigned) > 1 and not table.header:
        whole = all(cell.isdigit() for index in unassigned for cell in table.sampled(index) if cell)
        comma = table.delimiter == "," and table.width == 4 and whole
        fix = f"{_SAY_WHICH}.{' Or, if the last comma is a decimal mark, use points.' * comma}"
        raise table.error(table.sample[0][0], f"{table.width} columns and no header. {fix}")
    if unassigned and table.header:
        name = table.names[unassigned[0]]
        a_third_side = names.names_an_entity(name) and not names.names_a_gain(name)
        if len(unassigned) > 1 or a_third_side or not any(map(is_number, table.sampled(unassigned[0]))):
            raise _ambiguous_columns(table)
        could_be_matrix = _is_numeric(table, roles["offline"]) and not names.names_a_gain(name)
        options = "--columns, --matrix" if could_be_matrix else "--columns"
        table.guess(f"{name} taken as the weight ({options} or --ignore-weights settles it)")
    if unassigned:
        roles["weight"] = unassigned[0]
    elif "rate" in roles and _n_distinct(table, roles["type"], roles["rate"]) > _n_distinct(table, roles["type"]):
        roles["weight"] = roles.pop("rate")
        table.guess(f"{table.title(roles['weight'])} taken as the weight, since it varies within a type")
    elif "rate" in roles:
        name = table.title(roles["rate"])
        table.guess(f"{name} taken as the arrival rate (if it is the weight, use --columns weight={name})")


def _given_roles(table: Table, options: ReadingOptions) -> Roles:
    roles: Roles = {}
    for role, column in options.columns.items():
        if column is not None:
            # Naming one column for both sides, in the same way, joins each place to itself.
            is_both_sides = role in _SIDES and options.columns.get("type") == options.columns.get("offline")
            taken = [index for other, index in roles.items() if not (is_both_sides and other in _SIDES)]
            if (index := table.find(column)) in taken:
                raise InputError(f"{table.where}: {table.title(index)} has two roles. Give it one in --columns.")
            roles[role] = index
    return roles


def _kind_of_edge(table: Table) -> list[int]:
    """Return the column "type" in a list if it gives the kind of edge and not a side, and otherwise an empty list.

    That is the case beside a pair of sides such as Gephi's Source and Target.
    """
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

    def assign(by_role: dict[str, tuple[str, ...]]) -> None:
        for role, known in by_role.items():
            is_open = role not in options.columns and role not in roles
            if is_open and (index := named_column(table, known, [*roles.values(), *barred])) is not None:
                roles[role] = index

    assign(names.BY_ROLE)
    is_undecided = not (options.columns or options.ignore_weights or roles.keys() & set(_SIDES))
    if is_undecided and table.width > 3 and names.names_both_sides_of_bids(table.names):
        budgets = [index for index, name in enumerate(table.names) if names.names_a_budget(name)]
        if len(budgets) == 1:  # Such as "daily budget".
            roles["budget"] = budgets[0]
    if "budget" in {*roles, *options.columns} or options.budgets is not None:
        barred += [index for index, name in enumerate(table.names) if name.casefold() == "b"]  # Its key is bid's.
        assign(names.BY_ROLE_WITH_BUDGETS)


def _budget_is_the_weight(table: Table, roles: Roles, options: ReadingOptions) -> bool:
    """Return whether the column called budget is the third of three, as in project,team,budget, and so the weight."""
    is_guessed = "budget" in roles and "budget" not in options.columns
    is_third = is_guessed and len(_unassigned_columns(table, {})) == 3 and roles["budget"] == table.width - 1
    return is_third and not roles.keys() >= set(_SIDES)


def _warn_of_swapped_sides(table: Table, roles: Roles, *, has_budgets: bool) -> None:
    """Warn of sides that were taken in order in a table of bids, since such tables mostly start with the advertiser."""
    first, second = (table.names[roles[side]] or str(roles[side] + 1) for side in _SIDES)
    is_advertiser = column_key(first) in names.BY_ROLE_WITH_BUDGETS["offline"]
    is_worded = not all(_is_numeric(table, roles[side]) for side in _SIDES)
    if (has_budgets and is_worded) or (is_advertiser and names.names_both_sides_of_bids([first, second])):
        table.guess(
            f"{table.title(roles['type'])} taken as what arrives "
            f"(if it holds the advertisers, use --columns type={second},offline={first})"
        )


def _warn_of_odd_values(table: Table, roles: Roles) -> None:
    """Warn if the values in a table without a header suggest that a column is not what its position implies."""
    sides = [cell for role in _SIDES for cell in table.sampled(roles[role])]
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
    """Note the roles, as --columns would state them, and the unused columns.

    With `could_weigh`, warn if an unused column could be the weight.
    """

    def called(index: int) -> str:
        return table.names[index] or str(index + 1)

    table.notes.append("columns " + ", ".join(f"{role}={called(roles[role])}" for role in ROLES if role in roles))
    unused = table.unused(roles.values())
    note = table.unused_note(roles.values())
    if not unused:
        return
    numeric = [
        called(i) for i in unused if could_weigh and (table.names[i] or not table.header) and _is_numeric(table, i)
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
    """Return the column of each role in an edge list, and note on the table how they were chosen."""
    named = [column for column in options.columns.values() if isinstance(column, str) and not column.isdigit()]
    commented = not preamble.shape and adopt_commented_header(table, (names.TYPE_NAMES, names.OFFLINE_NAMES), named)
    classify_first_row(table, [str(options.columns[role]) for role in _SIDES if role in options.columns])
    if not table.sample:
        raise InputError(f"{table.where} has a header but no edges; it may be truncated. Give one edge per row.")
    if table.width < 2:
        cause = "an edge needs a type and an offline vertex, but there is one column. Separate them with commas."
        raise table.error(table.sample[0][0], cause)
    roles = _given_roles(table, options)
    _by_name(table, roles, options)

    unweighted = options.ignore_weights or preamble.unweighted or options.combine == "count"
    wants_weight = not unweighted and "weight" not in roles and "weight" not in options.columns
    wants_weight &= len({roles.get(side, side) for side in _SIDES}) == 2
    if wants_weight and _budget_is_the_weight(table, roles, options):
        del roles["budget"]
    has_budgets = "budget" in roles or options.budgets is not None
    has_named_side = bool(roles.keys() & set(_SIDES))
    # If both sides were found by name, so must the weight be, unless it is a column of counts that pandas named 0.
    in_order = commented or not roles.keys() >= set(_SIDES) or table.names[-1] == "0"
    unassigned = _unassigned_columns(table, roles)
    _sides_by_order(table, roles, unassigned, rest_is_unused=unweighted)
    if not has_named_side and not preamble.shape:
        _warn_of_swapped_sides(table, roles, has_budgets=has_budgets)
    # A table of keywords and advertisers is of little use without its bids, whatever their name.
    in_order |= has_budgets and names.names_both_sides_of_bids(table.names) and len(unassigned) == 1
    if wants_weight and in_order:
        _weight_by_order(table, roles, unassigned[:1] if preamble.extra_columns else unassigned)

    overruled = {"weight": unweighted} | {role: getattr(options, name) is not None for role, name in KEYWORDS.items()}
    roles = {role: index for role, index in roles.items() if not overruled.get(role)}
    if not (table.header or options.columns or preamble.shape):
        _warn_of_odd_values(table, roles)
    if not preamble.shape:
        explain_roles(table, roles, could_weigh=wants_weight and "weight" not in roles)
    return roles
