"""Stage three: which columns of an edge list hold the types, the offline vertices, and the numbers."""

from collections.abc import Collection

from osm_gym.graphs.labels import WHOLE
from osm_gym.graphs.options import ROLES, ReadingOptions
from osm_gym.graphs.readers import names
from osm_gym.graphs.readers.first_row import adopt_commented_header, settle_first_row
from osm_gym.graphs.readers.preamble import Preamble
from osm_gym.graphs.readers.values import named_column
from osm_gym.graphs.tables.table import Table, column_key, is_number
from osm_gym.support.errors import InputError

Roles = dict[str, int]  # From a role to the index of its column.

_NAMES = dict(
    zip(
        ROLES,
        (names.TYPE_NAMES, names.OFFLINE_NAMES, names.WEIGHT_NAMES, names.RATE_NAMES, names.CAPACITY_NAMES),
        strict=True,
    )
)
_SIDES = ROLES[:2]
SAY_WHICH = "Say which is which with --columns type=A,offline=B,weight=C (columns= in Python)"


def _is_numeric(table: Table, index: int) -> bool:
    cells = list(filter(None, table.sampled(index)))
    return bool(cells) and all(map(is_number, cells))


def _is_distinct(table: Table, index: int) -> bool:
    return len(set(table.sampled(index))) == len(table.sample)


def _in_doubt(table: Table) -> InputError:
    listed = ", ".join(map(table.title, range(min(table.width, 30))))
    cause = f"cannot tell which of the columns {listed} to use. {SAY_WHICH}, or --matrix if it is a matrix."
    return InputError(f"{table.where}: {cause}")


def _given(table: Table, options: ReadingOptions) -> Roles:
    roles = {role: table.find(column) for role, column in options.columns.items() if column is not None}
    for role, index in roles.items():
        if twins := [other for other in roles if other != role and roles[other] == index]:
            raise InputError(
                f"{table.where}: {table.title(index)} cannot be both {role} and {twins[0]}. Fix --columns."
            )
    return roles


def _by_known_names(table: Table, roles: Roles, open_roles: Collection[str]) -> None:
    keys = list(map(column_key, table.names))
    # Beside a whole pair such as Gephi's Source and Target, a "type" is the kind of the edge.
    paired = any({*pair} <= {*keys} for pair in (("source", "target"), ("from", "to"), ("src", "dst")))
    kinds = [keys.index("type")] if paired and "type" in keys and "offline" not in keys and "type" in open_roles else []
    if kinds and not {cell.casefold() for cell in table.sampled(kinds[0])} <= {"directed", "undirected", "mixed"}:
        name = table.title(kinds[0])
        table.guess(f"{name} taken as the kind of edge (if it is what arrives, use --columns type={name})")
    for role in open_roles:
        if (index := named_column(table, _NAMES[role], [*roles.values(), *kinds])) is not None:
            roles[role] = index


def _only_numbers_the_rows(table: Table, first: int, others: list[int]) -> bool:
    """Whether an id or a time stands before the two sides, as in id,task,worker."""
    name, last = table.names[first], table.names[others[1]]
    bare_id = column_key(name) in ("id", "index", "idx", "no", "edge")
    if not (names.is_time(name) or (names.is_id(name) and _is_distinct(table, first))) or names.names_a_gain(last):
        return False
    if names.is_time(last) or (_is_numeric(table, others[1]) and not names.names_a_party(last)):
        if bare_id and not names.never_a_weight(last) and len(table.sample) > 1:
            raise _in_doubt(table)
        return False
    if not (bare_id or names.is_time(name)) and not _is_distinct(table, others[1]):
        raise _in_doubt(table)
    return bare_id or names.is_time(name)


def _sides_by_position(table: Table, roles: Roles, spare: list[int]) -> None:
    missing = [role for role in _SIDES if role not in roles]
    if table.header and len(missing) == 2 and len(spare) > 2 and _only_numbers_the_rows(table, spare[0], spare[1:]):
        table.guess(f"{table.title(spare.pop(0))} taken as no side of the graph (--columns settles it)")
    if len(spare) < len(missing):
        # pandas gives its index no name, and it may hold labels.
        spare[:0] = [i for i, name in enumerate(table.names) if not name and table.header and not _is_numeric(table, i)]
    if len(spare) < len(missing):
        raise _in_doubt(table)
    roles |= {role: spare.pop(0) for role in missing}


def _follows(table: Table, index: int, side: int) -> bool:
    """Whether each vertex of a side has one value in the column."""
    return len(set(zip(table.sampled(side), table.sampled(index), strict=True))) == len(set(table.sampled(side)))


def _weight_by_position(table: Table, roles: Roles, spare: list[int]) -> None:
    """Names that we do not know are read in order, as long as that leaves no choice to make."""
    if not table.header:
        if len(spare) > 1:
            comma = table.delimiter == "," and all(_is_numeric(table, index) for index in spare[-2:])
            fix = f"{SAY_WHICH}, or --matrix if it is a matrix{', or use decimal points' * comma}."
            raise table.error(table.sample[0][0], f"{table.width} columns and no header. {fix}")
        roles |= dict(zip(["weight"], spare, strict=False))
        return
    spare = [index for index in spare if not names.never_a_weight(table.names[index])]
    if len(spare) > 1 or (spare and not any(map(is_number, table.sampled(spare[0])))):
        raise _in_doubt(table)
    if spare:
        roles["weight"] = spare[0]
        table.guess(f"{table.title(spare[0])} taken as the weight (--columns or --ignore-weights settles it)")
    elif "rate" in roles and not _follows(table, roles["rate"], roles["type"]):
        roles["weight"] = roles.pop("rate")
        table.guess(f"{table.title(roles['weight'])} taken as the weight, since it varies within a type")


def explain_roles(table: Table, roles: Roles, *, could_weigh: bool) -> None:
    table.notes.append(
        "columns "
        + ", ".join(f"{role}={table.names[roles[role]] or roles[role] + 1}" for role in ROLES if role in roles)
    )
    unused = [i for i in range(table.width) if i not in roles.values() and (table.names[i] or any(table.sampled(i)))]
    if not unused:
        return
    note = "unused: " + ", ".join(map(table.title, unused[:12])) + f" and {len(unused) - 12} more" * (len(unused) > 12)
    numeric = [table.names[i] for i in unused if could_weigh and table.names[i] and _is_numeric(table, i)]
    if likely := [name for name in numeric if not names.never_a_weight(name)]:
        table.guess(f"{note} (to use it as the weight: --columns weight={max(likely, key=names.names_a_gain)})")
    elif numeric:
        table.notes.append(f"{note} ({numeric[0]} is {names.never_a_weight(numeric[0])}, so not taken as the weight)")
    else:
        table.notes.append(note)


def _warn_of_odd_values(table: Table, roles: Roles) -> None:
    """With no header to go by, the values are the only sign that a column is not what its position says."""
    sides = [cell for role in _SIDES for cell in table.sampled(roles[role])]
    if all(map(is_number, sides)) and not all(map(WHOLE.fullmatch, sides)):
        table.guess("fractions taken as vertex ids (if this is a matrix, use --matrix)")
    weights = table.sampled(roles["weight"]) if "weight" in roles else ["none"]
    if all(cell.isdigit() and len(cell) in (10, 13) and cell[0] == "1" for cell in weights):
        table.guess("the weights look like times (if they are, use --ignore-weights)")


def find_roles(table: Table, preamble: Preamble, options: ReadingOptions) -> Roles:
    """What the user says comes first, then the names that we know, then the order."""
    named = [column for column in options.columns.values() if isinstance(column, str) and not column.isdigit()]
    commented = not preamble.shape and adopt_commented_header(table, (names.TYPE_NAMES, names.OFFLINE_NAMES), named)
    settle_first_row(table, by_position=bool(options.columns))
    roles = _given(table, options)
    unweighted = options.ignore_weights or preamble.unweighted or options.combine == "count"
    _by_known_names(table, roles, [role for role in ROLES if role not in options.columns])

    in_order = commented or not roles.keys() >= {*_SIDES} or table.names[-1] == "0"
    first = min(next((i for i, cell in enumerate(cells) if cell), 0) for _, cells in table.sample)
    spare = [i for i in range(first, max(table.width, first + 2)) if i not in roles.values()]
    spare = [i for i in spare if not table.header or (i < table.width and table.names[i])]
    if not roles.keys() >= {*_SIDES}:
        wanted = 2 - len(roles.keys() & {*_SIDES})
        plausible = [i for i in spare[wanted:] if table.header and not names.never_a_weight(table.names[i])]
        if plausible and "weight" in roles and not (wanted == 2 and (unweighted or options.columns)):
            raise _in_doubt(table)
        _sides_by_position(table, roles, spare)
    weight_open = not unweighted and "weight" not in roles and "weight" not in options.columns
    if weight_open and in_order:
        _weight_by_position(table, roles, spare[:1] if preamble.extra_columns else spare)

    overruled = {"weight": unweighted, "rate": options.rates is not None, "capacity": options.capacities is not None}
    roles = {role: index for role, index in roles.items() if not overruled.get(role)}
    if table.width < 2:
        raise table.error(
            table.sample[0][0],
            "an edge needs a type and an offline vertex, but there is one column. Separate them with commas.",
        )
    if not table.header and not options.columns and not preamble.shape:
        _warn_of_odd_values(table, roles)
    if not preamble.shape:
        explain_roles(table, roles, could_weigh=weight_open and "weight" not in roles)
    return roles
