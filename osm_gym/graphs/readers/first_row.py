"""Doubts about the top of an edge list: is its first row a header, is the header a comment, is it a matrix?"""

import re
from collections.abc import Collection

from osm_gym.graphs.labels import WHOLE
from osm_gym.graphs.readers import names
from osm_gym.graphs.tables.delimited import COMMENT
from osm_gym.graphs.tables.table import Table, column_key, is_number, trimmed

_SETTLE = "Name the columns with --columns type=NAME,offline=NAME if it is a header, or give their positions if not"


def adopt_commented_header(table: Table, pair: tuple[Collection[str], Collection[str]], named: list[str]) -> bool:
    """Take a comment as the header, as NumPy writes it, if it has the table's width and names its columns."""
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
            or (len(cells) > 2 and all(map(names.names_a_party, [cell for cell in cells if cell][:2])))
            or (len(cells) == 3 and not spaced and names.never_a_weight(cells[2]) and " " not in "".join(cells))
        ):
            table.take_header((line, cells))
            table.notes.append(f"the comment on line {line} taken as a header")
            return True
    return False


def _has_digit(cell: str) -> bool:
    return re.search(r"\d", cell) is not None


def _reads_as_header(first: list[str], below: list[str]) -> bool:
    if any(map(names.names_a_party, below)):
        return all(column_key(cell) in names.SIDE_NAMES or names.is_id(cell) for cell in first[:2])
    telling = any(column_key(cell) in names.ROLE_NAMES or names.is_id(cell) for cell in first)
    return telling or sum(map(names.names_a_party, first)) >= 2


def settle_first_row(table: Table, *, by_position: bool) -> None:
    """For a table with no plain header. Only words that no later row repeats can be one."""
    if table.header or len(table.sample) < 2:
        return
    (line, cells), rest = table.sample[0], table.sample[1:]
    # pandas heads a column of counts with 0.
    first = [cell for cell in (cells[:-1] if len(cells) > 2 and cells[-1] == "0" else cells) if cell]
    below = [cell for _, row in rest for cell in row]
    if any(map(is_number, first)) or set(first[:2]) & set(below):
        return
    place = f"{table.unit} {line} ({', '.join(cells[:5])})"
    if by_position:
        table.notes.append(f"{place} taken as an edge")
    elif _reads_as_header(first, below):
        table.take_header()
        table.guess(f"{place} taken as a header (if it is an edge, use --columns type=1,offline=2)")
    elif any(map(_has_digit, first)) or len(first) < len(cells):
        return
    elif len(rest) > 1 and all(_has_digit(cell) for _, row in rest for cell in row[:2]):
        raise table.error(line, f"is '{', '.join(cells)}' a header or an edge? {_SETTLE}.")
    else:
        note = f"{place} taken as an edge (if it is a header, use --columns type={first[0]},offline={first[-1]})"
        (table.guess if min(map(len, first)) > 1 else table.notes.append)(note)


def _alike(one: str, other: str) -> bool:
    """Whether two names are of one series, as "van 1" and "van 2" or "depot A" and "depot B" are."""
    stems = {re.sub(r"\d+$|(?<![a-zA-Z])[a-zA-Z]$", "", name) for name in (one, other)}
    return len(stems) == 1 and stems != {""} and not {one, other} & stems


def looks_like_matrix(table: Table, *, ignore_weights: bool) -> bool:
    """True if it can be nothing else. If it could be a matrix or a list of edges, that is an error."""
    rows = [table.header, *table.sample] if table.header else table.sample
    start = min(next((i for i, cell in enumerate(cells) if cell), 0) for _, cells in rows)
    (line, head), body = (rows[0][0], rows[0][1][start:]), [cells[start:] for _, cells in rows[1:] if cells[start:]]
    labels, numbers = [cells[0] for cells in body], [cell for cells in body for cell in cells[1:] if cell]
    if len(head) < 3 or not numbers or len(set(labels)) < len(labels) or not all(map(is_number, numbers)):
        return False
    keys = set(map(column_key, head[1:]))
    if keys.intersection(names.ROLE_NAMES) or (head[0] and not table.header and not names.names_a_party(head[0])):
        return False
    worded = not any(map(is_number, labels))
    if not head[0] and worded and not any(names.names_a_party(name) or names.names_a_gain(name) for name in head[1:]):
        return True
    second = [cells[1] if len(cells) > 1 else "" for cells in body]
    understood = names.names_a_party(head[1]) or names.names_a_gain(head[2]) or names.never_a_weight(head[2])
    series = bool(table.header) and _alike(head[1], head[2]) and not _alike(head[0], head[1])
    if (
        not all(map(WHOLE.fullmatch, second))
        or (not head[0] and not table.header)
        or (series and (bool(head[0]) or len(head) > 3 or labels != [str(i) for i in range(len(labels))]))
        or (worded and not understood and not ignore_weights and len(body) > 1)
    ):
        fix = "Read it with --matrix, or as a list of edges with --columns type=1,offline=2,weight=3"
        raise table.error(
            line, f"this may be a matrix, with a row for each type. {fix} (matrix= or columns= in Python)."
        )
    return False
