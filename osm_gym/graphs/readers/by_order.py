"""Columns whose names we do not know are read in order, as long as that leaves no choice to make."""

from osm_gym.graphs.readers import names
from osm_gym.support.errors import InputError
from osm_gym.tables.table import Table, column_key, is_number

Roles = dict[str, int]  # From a role to the index of its column.

SIDES = ("type", "offline")
_SAY_WHICH = "Say which is which with --columns type=A,offline=B,weight=C (columns= in Python), or use --matrix"


def is_numeric(table: Table, index: int) -> bool:
    cells = list(filter(None, table.sampled(index)))
    return bool(cells) and all(map(is_number, cells))


def _n_distinct(table: Table, *indices: int) -> int:
    return len(set(zip(*map(table.sampled, indices), strict=True)))


def _ambiguous_columns(table: Table) -> InputError:
    listed = ", ".join(map(table.title, range(min(table.width, 30))))
    return InputError(f"{table.where}: cannot tell which of the columns {listed} to use. {_SAY_WHICH}.")


def unassigned_columns(table: Table, roles: Roles) -> list[int]:
    """Those with no role yet. One that a header leaves unnamed is pandas' or R's row number."""
    candidates = [i for i in range(table.margin, table.width) if table.names[i] or not table.header]
    return [index for index in candidates if index not in roles.values()]


def _is_bare_id(name: str) -> bool:
    return column_key(name) in ("id", "index", "idx", "no", "edge")


def _stands_before_the_sides(table: Table, first: int, third: int) -> bool:
    """Whether the first column only numbers or dates the rows, as in id,task,worker."""
    name = table.names[first]
    last = table.names[third]
    numbers_rows = names.is_id(name) and _n_distinct(table, first) == len(table.sample) > 1
    if not (numbers_rows or names.is_time(name)) or names.names_a_gain(last) or names.is_time(last):
        return False
    bare_id = _is_bare_id(name)
    could_be_side = names.names_an_entity(last) or not is_numeric(table, third)
    if could_be_side and (bare_id or not numbers_rows):
        return True
    if (bare_id and not names.never_a_weight(last)) or (
        could_be_side and _n_distinct(table, third) < len(table.sample)
    ):
        raise _ambiguous_columns(table)
    return False


def _check_unused(table: Table, unassigned: list[int]) -> None:
    """With no weight to find, the first two columns are the sides, though later ones might be."""
    candidates = [
        index for index in unassigned[2:] if any(table.sampled(index)) and not names.is_time(table.names[index])
    ]
    entities = [index for index in candidates if names.names_an_entity(table.names[index])]
    if entities and any(names.is_time(table.names[index]) for index in unassigned[:2]):
        raise _ambiguous_columns(table)
    if not all(names.names_an_entity(table.names[index]) for index in unassigned[:2]) and (
        entities or not all(is_numeric(table, index) for index in candidates)
    ):
        table.guess("the first two columns taken as the sides (--columns settles it)")


def sides_by_order(table: Table, roles: Roles, unassigned: list[int], *, rest_is_unused: bool) -> None:
    """Give the sides that have no column yet the first of the `unassigned` ones."""
    missing = [role for role in SIDES if role not in roles]
    if len(missing) == 2 and len(unassigned) > 2 and _stands_before_the_sides(table, unassigned[0], unassigned[2]):
        table.guess(f"{table.title(unassigned.pop(0))} taken as no side of the graph (--columns settles it)")
    if table.header and len(unassigned) < len(missing):  # pandas' unnamed index may hold labels.
        unassigned[:0] = [
            i for i in range(table.margin, table.width) if not table.names[i] and not is_numeric(table, i)
        ]
    candidates = [index for index in unassigned[len(missing) :] if not names.never_a_weight(table.names[index])]
    if rest_is_unused and len(missing) == 2:
        candidates = []
        _check_unused(table, unassigned)
    # In user_id,item_id,type the one name that we know may well be no side at all.
    entities = [table.names[index] for index in unassigned if names.names_an_entity(table.names[index])]
    if len(missing) == 1 and sum(not (_is_bare_id(name) or names.names_a_gain(name)) for name in entities) > 1:
        raise _ambiguous_columns(table)
    if len(unassigned) < len(missing) or (missing and table.header and len(candidates) > ("weight" not in roles)):
        raise _ambiguous_columns(table)
    roles |= {role: unassigned.pop(0) for role in missing}


def weight_by_order(table: Table, roles: Roles, unassigned: list[int]) -> None:
    """The weight is the one column that is left, unless its name says that it is something else."""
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
        could_be_matrix = is_numeric(table, roles["offline"]) and not names.names_a_gain(name)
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
