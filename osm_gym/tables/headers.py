"""Where a title ends and a header stands, in the formats that do not mark them: text and spreadsheets."""

import re
from collections.abc import Collection

from osm_gym.tables.table import Row, Table, column_key, is_number

_TITLE_ROWS = 10


def _has_known_names(table: Table, cells: list[str], known: Collection[str]) -> bool:
    count = sum(column_key(cell) in known for cell in cells)
    # A title such as "Edges from type to offline" has known words too, but mostly others.
    mostly = table.delimiter != " " or 2 * count >= len(cells)
    return count >= 2 and mostly and not any(map(is_number, cells))


def _end_of_title(table: Table) -> int:
    """The last line of the prose above a table: rows of one cell, or words above rows of numbers."""
    head = table.sample
    if all(len(cells) == 1 for _, cells in head):
        return 0
    numeric = [all(map(is_number, cells)) for _, cells in head]
    end = 0
    for index, (line, cells) in enumerate(head[:-1][:_TITLE_ROWS]):
        words_above_numbers = not is_number(cells[0]) and numeric[-1] and len(cells) != len(head[-1][1])
        alone = sum(map(bool, cells)) == 1 and not is_number(cells[-1])
        if numeric[index] or not (alone or (table.delimiter == " " and words_above_numbers)):
            break
        end = line
    # A title may have several cells, as "Exported, 1 May" has, if a wider header follows.
    widest = next(index for index, (_, cells) in enumerate(head) if len(cells) == table.width)
    if 0 < widest < _TITLE_ROWS and table.width > 2 and not numeric[0] and _starts_with_header(head[widest:]):
        return max(end, head[widest - 1][0])
    return end


def _starts_with_header(sample: list[Row]) -> bool:
    """Whether words stand above a column of numbers, or pandas' 0, 1, 2 above a column of words."""
    if len(sample) < 2:
        return False
    first = sample[0][1]
    columns = list(zip(*(cells for _, cells in sample), strict=False))
    if not any(map(is_number, first)):
        return any(column[0] and all(map(is_number, column[1:])) for column in columns)
    counted = first[not first[0] :]
    worded = [column for column in columns if column[0] and not any(map(is_number, column[1:]))]
    return len(counted) > 1 and counted == [str(i) for i in range(len(counted))] and bool(worded)


def find_header(table: Table, known: Collection[str], named: Collection[str]) -> None:
    """The header is the first row with all the names that the user gave, or else with two `known` column keys."""
    if (
        len(table.sample) > 1
        and re.fullmatch(r"[-:+= ]{6,}", "".join(table.sample[1][1]))
        and len(table.sample[0][1]) > 1
    ):
        rule = table.sample[1][0]  # As Markdown and databases draw one below the header.
        table.take_header()
        table.skip_through(rule)
        return
    keys = {column_key(name) for name in named}
    top = table.sample[: 5 * _TITLE_ROWS] if keys else []
    rows = [row for row in top if keys <= set(map(column_key, row[1]))]
    rows = [row for row in rows if len(row[1]) > 1] or rows
    rows += [row for row in table.sample[:_TITLE_ROWS] if _has_known_names(table, row[1], known)]
    above = [line for line, _ in table.sample if line < rows[0][0]] if rows else []
    if end := max(above, default=0) if rows else _end_of_title(table):
        table.skip_through(end)
        table.notes.append(f"text up to {table.unit} {end} taken as a title")
    if rows:
        table.take_header(rows[0])
    elif _starts_with_header(table.sample):
        table.notes.append(f"{table.unit} {table.sample[0][0]} taken as a header")
        table.take_header()
