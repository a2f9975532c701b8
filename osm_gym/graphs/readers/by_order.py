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


def _variety(table: Table, *indices: int) -> int:
    return len(set(zip(*map(table.sampled, indices), strict=True)))


def _in_doubt(table: Table) -> InputError:
    listed = ", ".join(map(table.title, range(min(table.width, 30))))
    return InputError(f"{table.where}: cannot tell which of the columns {listed} to use. {_SAY_WHICH}.")


def spare_columns(table: Table, roles: Roles) -> list[int]:
    """Those with no role yet. One that a header leaves unnamed is pandas' or R's row number."""
    candidates = [i for i in range(table.margin, table.width) if table.names[i] or not table.header]
    return [index for index in candidates if index not in roles.values()]


def _is_bare_id(name: str) -> bool:
    return column_key(name) in ("id", "index", "idx", "no", "edge")


def _stands_before_the_sides(table: Table, first: int, third: int) -> bool:
    """Whether the first column only numbers or dates the rows, as in id,task,worker."""
    name, last = table.names[first], table.names[third]
    numbers_rows = names.is_id(name) and _variety(table, first) == len(table.sample) > 1
    if not (numbers_rows or names.is_time(name)) or names.names_a_gain(last) or names.is_time(last):
        return False
    bare_id = _is_bare_id(name)
    could_be_side = names.names_a_party(last) or not is_numeric(table, third)
    if could_be_side and (bare_id or not numbers_rows):
        return True
    if (bare_id and not names.never_a_weight(last)) or (could_be_side and _variety(table, third) < len(table.sample)):
        raise _in_doubt(table)
    return False


def _check_the_rest(table: Table, spare: list[int]) -> None:
    """With no weight to find, the first two columns are the sides, though later ones might be."""
    rivals = [index for index in spare[2:] if any(table.sampled(index)) and not names.is_time(table.names[index])]
    parties = [index for index in rivals if names.names_a_party(table.names[index])]
    if parties and any(names.is_time(table.names[index]) for index in spare[:2]):
        raise _in_doubt(table)
    if not all(names.names_a_party(table.names[index]) for index in spare[:2]) and (
        parties or not all(is_numeric(table, index) for index in rivals)
    ):
        table.guess("the first two columns taken as the sides (--columns settles it)")


def sides_by_order(table: Table, roles: Roles, spare: list[int], *, rest_is_unused: bool) -> None:
    """Give the sides that have no column yet the first of the `spare` ones."""
    missing = [role for role in SIDES if role not in roles]
    if len(missing) == 2 and len(spare) > 2 and _stands_before_the_sides(table, spare[0], spare[2]):
        table.guess(f"{table.title(spare.pop(0))} taken as no side of the graph (--columns settles it)")
    if table.header and len(spare) < len(missing):  # pandas' unnamed index may hold labels.
        spare[:0] = [i for i in range(table.margin, table.width) if not table.names[i] and not is_numeric(table, i)]
    rivals = [index for index in spare[len(missing) :] if not names.never_a_weight(table.names[index])]
    if rest_is_unused and len(missing) == 2:
        rivals = []
        _check_the_rest(table, spare)
    # In user_id,item_id,type the one name that we know may well be no side at all.
    parties = [table.names[index] for index in spare if names.names_a_party(table.names[index])]
    if len(missing) == 1 and sum(not (_is_bare_id(name) or names.names_a_gain(name)) for name in parties) > 1:
        raise _in_doubt(table)
    if len(spare) < len(missing) or (missing and table.header and len(rivals) > ("weight" not in roles)):
        raise _in_doubt(table)
    roles |= {role: spare.pop(0) for role in missing}


def weight_by_order(table: Table, roles: Roles, spare: list[int]) -> None:
    """The weight is the one column that is left, unless its name says that it is something else."""
    spare = [index for index in spare if not names.never_a_weight(table.names[index])]
    if len(spare) > 1 and not table.header:
        whole = all(cell.isdigit() for index in spare for cell in table.sampled(index) if cell)
        comma = table.delimiter == "," and table.width == 4 and whole
        fix = f"{_SAY_WHICH}.{' Or, if the last comma is a decimal mark, use points.' * comma}"
        raise table.error(table.sample[0][0], f"{table.width} columns and no header. {fix}")
    if spare and table.header:
        name = table.names[spare[0]]
        a_third_side = names.names_a_party(name) and not names.names_a_gain(name)
        if len(spare) > 1 or a_third_side or not any(map(is_number, table.sampled(spare[0]))):
            raise _in_doubt(table)
        could_be_matrix = is_numeric(table, roles["offline"]) and not names.names_a_gain(name)
        options = "--columns, --matrix" if could_be_matrix else "--columns"
        table.guess(f"{name} taken as the weight ({options} or --ignore-weights settles it)")
    if spare:
        roles["weight"] = spare[0]
    elif "rate" in roles and _variety(table, roles["type"], roles["rate"]) > _variety(table, roles["type"]):
        roles["weight"] = roles.pop("rate")
        table.guess(f"{table.title(roles['weight'])} taken as the weight, since it varies within a type")
    elif "rate" in roles:
        name = table.title(roles["rate"])
        table.guess(f"{name} taken as the arrival rate (if it is the weight, use --columns weight={name})")
