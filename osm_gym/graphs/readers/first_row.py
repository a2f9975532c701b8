"""Guesses about the top of a table: whether its header is the first row or a comment, and whether it is a matrix."""

import re
from collections.abc import Collection

from osm_gym.graphs.labels import WHOLE
from osm_gym.graphs.readers import names
from osm_gym.tables.delimited import COMMENT
from osm_gym.tables.table import Table, column_key, is_number, trimmed

_SAY_WHICH = "Name the columns with --columns type=NAME,offline=NAME if it is a header, or by position if not"


def adopt_commented_header(table: Table, pair: tuple[Collection[str], Collection[str]], named: list[str]) -> bool:
    """Take a comment as the header, as NumPy writes it, and return whether one was taken.

    The comment must have the table's width and look like column names: for example, it has all the `named` columns, or
    one name from each collection in `pair`.
    """
    if table.header:
        return False
    for line, text in reversed(table.comments):
        bare = COMMENT.sub("", text, count=1)
        spaced = table.delimiter == " " or table.delimiter not in bare
        cells = trimmed(re.split(r"[\s,;]+", bare.strip()) if spaced else bare.replace('"', "").split(table.delimiter))
        keys = set(map(column_key, cells))
        if len(cells) != table.width or any(map(is_number, cells)):
            continue
        if (
            (named and keys >= set(map(column_key, named)))
            or all(keys.intersection(known) for known in pair)
            or (len(cells) > 2 and all(map(names.names_an_entity, [cell for cell in cells if cell][:2])))
            or (len(cells) == 3 and not spaced and names.never_a_weight(cells[2]) and " " not in "".join(cells))
        ):
            table.take_header((line, cells))
            table.notes.append(f"the comment on line {line} taken as a header")
            return True
    return False


def _has_digit(cell: str) -> bool:
    return re.search(r"\d", cell) is not None


def _names_two_ends(table: Table) -> bool:
    """Return whether the first row is a usual header such as u,v or V1,V2, above labels that look nothing like it."""
    (_, first), *rest = table.sample
    usual = re.fullmatch(r"u,v|i,j|(id|v|var|x|col|vertex)_?1,\1_?2", ",".join(first).casefold())
    return bool(usual and rest) and not any(_same_series(first[0], cell) for _, row in rest for cell in row)


def _reads_as_header(table: Table) -> bool:
    """Return whether the first row names kinds of things, such as rider and driver, and a column below it does not."""
    columns = [column for column in map(table.sampled, range(table.width)) if names.names_an_entity(column[0])]
    headings = [column[0] for column in columns if not any(map(names.names_an_entity, column[1:]))]
    decisive = any(re.fullmatch(r"(?i:types?|offline|(.*[ _])?id)|.*[a-z]I[dD]", heading) for heading in headings)
    return decisive or _names_two_ends(table) or (len(columns) > 1 and bool(headings))


def classify_first_row(table: Table, sides: list[str]) -> None:
    """Decide whether the first row of a table with no recognised header is a header or an edge.

    It can be a header only if it holds words that no later row repeats. `sides` are the columns that the user gave for
    the type and the offline vertex.
    """
    if table.header:
        return
    line, cells = table.sample[0]
    rest = table.sample[1:]
    # pandas heads a column of counts with 0.
    first = [cell for cell in (cells[:-1] if len(cells) > 2 and cells[-1] == "0" else cells) if cell]
    below = [cell for _, row in rest for cell in row]
    if any(map(is_number, first)) or set(first[:2]) & set(below):
        return
    first_row = f"{table.unit} {line} ({', '.join(cells[:5])})"
    by_position = len(sides) == 2
    as_header = _reads_as_header(table)
    as_edge = f"{first_row} taken as an edge (if it is a header, use --columns type={first[0]},offline={first[:2][-1]})"
    # Only a header leaves the cell above pandas' index empty, or names both keywords and advertisers beside more.
    if rest and (not cells[table.margin] or (len(cells) > 2 and names.names_both_sides_of_bids(cells))):
        table.take_header()
        table.notes.append(f"{table.unit} {line} taken as a header")
    elif not rest:  # It is the only row, or all rows below it look like comments.
        if not by_position and as_header:
            table.take_header()
    elif by_position and not as_header:
        table.notes.append(f"{first_row} taken as an edge")
    elif sides == ["1", "2"]:
        table.guess(as_edge)
    elif as_header:
        table.take_header()
        table.guess(f"{first_row} taken as a header (if it is an edge, use --columns type=1,offline=2)")
    elif any(map(_has_digit, first)) or len(first) < len(cells):
        return
    elif len(rest) > 1 and all(_has_digit(cell) for _, row in rest for cell in row[:2]):
        raise table.error(line, f"is '{', '.join(cells)}' a header or an edge? {_SAY_WHICH}.")
    else:
        (table.guess if min(map(len, first)) > 1 else table.notes.append)(as_edge)


def _same_series(one: str, other: str) -> bool:
    """Return whether two names belong to one series, as "van 1" and "van 2" or "depot A" and "depot B" do."""
    if len(one) == len(other) == 1:
        return True
    stems = {re.sub(r"\d+$|(?<![a-zA-Z])[a-zA-Z]$", "", name) for name in (one, other)}
    return len(stems) == 1 and stems != {""} and not {one, other} & stems


def looks_like_matrix(table: Table, *, ignore_weights: bool) -> bool:
    """Return whether the table can only be a matrix. Raise an error if a matrix and an edge list are equally likely."""
    (line, head), *rows = [table.header, *table.sample] if table.header else table.sample
    head = head[table.margin :]
    body = [[*cells[table.margin :], "", ""] for _, cells in rows]
    if len(head) > 3 and column_key(head[-1]) in names.RATE_NAMES and _same_series(head[1], head[2]):
        head = head[:-1]
    labels = [cells[0] for cells in body]
    numbers = [cell for cells in body for cell in cells[1:] if cell]
    if len(head) < 3 or not numbers or len(set(labels)) < len(labels) or not all(map(is_number, numbers)):
        return False
    corner = table.names[table.margin] if table.header else head[0]
    worded = not any(map(is_number, labels))
    headed = (
        table.header or not corner or (names.names_an_entity(corner) and not any(map(names.names_an_entity, labels)))
    )
    if not headed or set(map(column_key, head[1:])).intersection(names.ROLE_NAMES):
        return False
    known = names.names_an_entity(head[1]) or names.names_a_gain(head[2]) or names.never_a_weight(head[2])
    familiar = bool(known) or _same_series(head[0], head[1])
    if worded and not corner and not familiar:
        return True
    row_numbers = not corner and labels == [str(index) for index in range(len(labels))]
    if (
        not table.header  # Its first row is numbers after an empty cell or a heading.
        or not all(WHOLE.fullmatch(cells[1]) for cells in body)
        or (_same_series(head[1], head[2]) and not _same_series(head[0], head[1]) and not row_numbers)
        or (worded and (not corner or not (familiar or ignore_weights or len(body) == 1)))
    ):
        fix = "Read it with --matrix, or as a list of edges with --columns type=1,offline=2,weight=3"
        raise table.error(
            line, f"this may be a matrix, with a row for each type. {fix} (matrix= or columns= in Python)."
        )
    if not corner and not familiar:
        table.guess("the unnamed first column taken as row numbers (if this is a matrix, use --matrix)")
    return False
