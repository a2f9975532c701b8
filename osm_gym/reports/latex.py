"""The LaTeX report: tables that a person can edit, and that pdflatex fits on the page with no package but booktabs."""

import math
import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from osm_gym.evaluation.results.sampling import Finding
from osm_gym.evaluation.results.summary import Line, Section, Summary
from osm_gym.reports import method, own_policies, remarks, wording
from osm_gym.reports.tables import grid_rows, lead_columns
from osm_gym.support.text import shorten

# Widths are in ems of \footnotesize.
_PAGE_WIDTH = 40.4  # The text width of the article class.
_COLUMN_GAP = 0.95
_NUMBER_WIDTH = 9.1  # The width of a lead with its interval and mark.
_CAPTION_WORD_WIDTH = 12.0
_MAX_NAME_WIDTH = 80.0
_MAX_CAPTION_WIDTH = 680.0
_MAX_COLUMNS = 3
_MAX_LINES = 28  # So that a table and its caption fit on a page.
_MAX_WAITING_TABLES = 12  # LaTeX fails if too many wait for a page.
_INSIGNIFICANT = r"^{\mathrm{ns}}"

_GREEK = "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho varsigma sigma tau"
_GREEK += " upsilon varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_SIGNS = "leq geq neq approx pm times div cdot infty in to leftarrow leftrightarrow surd sum partial nabla ell"
_MATH = zip("αβγδεζηθικλμνξπρςστυφχψωΓΔΘΛΞΠΣΥΦΨΩ≤≥≠≈±×÷·∞∈→←↔√∑∂∇ℓ", f"{_GREEK} {_SIGNS}".split(), strict=True)
_LETTERS = zip("ßæÆœŒøØłŁı", ("ss", "ae", "AE", "oe", "OE", "o", "O", "l", "L", "i"), strict=True)
_MARKS = {wording.OUTSIDE: r"\dagger", wording.REPLACED: r"\ddagger"}
_ESCAPES = {
    **{sign: f"$\\{name}$" for sign, name in _MATH},
    **{letter: f"{{\\{name}}}" for letter, name in _LETTERS},
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},  # After a row's end these would be read as its options.
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r'\texttt{"}',
    "`": "{`}",
    "−": "$-$",
    "–": "--",
    "—": "---",
    "’": "'",
    "°": r"$^\circ$",
    **{mark: f"$^{command}$" for mark, command in _MARKS.items()},
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)
# Widths in Computer Modern, in ems and rounded up. Any other character counts as the widest.
_WIDTH_CLASSES = {
    0.28: "il.,:;!'[]`|",
    0.34: "fj- ",
    0.4: "rstI()",
    0.45: "cez",
    0.5: "ago0123456789/_?*$",
    0.56: 'bdhknpquvxyJS"',
    0.79: "wABCDEFGHKLNOPQRTUVXYZ=+",
    0.84: "m%#&@",
}
_WIDTHS = {character: width for width, characters in _WIDTH_CLASSES.items() for character in characters}
_WIDEST = 1.05
_CODE_POINT_WIDTH = 5.5
# This matches a piece of a word that is short enough for the narrowest column.
_UNBROKEN = re.compile(r"\(?(?:[A-Z]?[a-z]{1,13}|[0-9A-Z]{1,6})[-:;,./_=)]{0,2}|.")


def _character(character: str) -> str:
    """Escape a character. One that pdflatex's default fonts lack becomes its code point, to keep names distinct."""
    if character in _ESCAPES or character.isascii():
        return _ESCAPES.get(character, character)
    parts = unicodedata.normalize("NFKD", character)
    if parts[0].isascii() and parts[0].isalpha() and parts[1:] in _ACCENTS:
        return f"\\{_ACCENTS[parts[1]]}{{{parts[0]}}}"
    if all(part in _ESCAPES or part.isascii() for part in parts):
        return "".join(map(_character, parts))
    return f"{{[}}U+{ord(character):04X}{{]}}"


def _character_width(character: str) -> float:
    if character in _WIDTHS:
        return _WIDTHS[character]
    if "U+" in _character(character):
        return _CODE_POINT_WIDTH
    return _WIDEST * sum(not unicodedata.combining(part) for part in unicodedata.normalize("NFKD", character))


def text_width(text: str) -> float:
    """Estimate from above how many ems the text takes on one line."""
    return sum(map(_character_width, unicodedata.normalize("NFC", text)))


def shortened(text: str, width: float) -> str:
    """Make text printable, and cut out its middle until it takes at most this many ems."""
    length = int(width / min(_WIDTH_CLASSES))
    while text_width(short := shorten(text, length)) > width:
        length = length * 9 // 10
    return short


def _word(word: str, line_width: float) -> str:
    """Escape a word. One that is wider than a line may break after punctuation, or within a long run of letters."""
    pieces = _UNBROKEN.findall(word) if text_width(word) > line_width else [word]
    joined = r"\allowbreak{}".join("".join(map(_character, piece)) for piece in pieces)
    return re.sub("-(?=-)", "-{}", joined) if "--" in word else joined  # Two hyphens would become a dash.


def escaped(text: str, line_width: float) -> str:
    """Escape printable text, so that it can be set in lines of this many ems."""
    return " ".join(_word(word, line_width) for word in unicodedata.normalize("NFC", text).split())


class _Row(NamedTuple):
    name: str
    cells: list[str]  # These are LaTeX already.
    heading: str = ""  # The heading of the block of rows that this one is in.


class _LatexTable(NamedTuple):
    titles: list[str]  # The titles of the columns after the policy's name.
    rows: list[_Row]
    leads: int = 0  # How many of the last columns hold leads.
    lead_heading: str = ""


def _number(text: str, finding: Finding) -> str:
    if not finding.has_interval:
        return text
    return rf"{text} \pm {wording.margin(finding):.4f}{wording.CAUTION if finding.caution else ''}"


def _ratio(ratio: Finding, best: bool, marks: str) -> str:
    text = _number(rf"\mathbf{{{ratio.value:.4f}}}" if best else f"{ratio.value:.4f}", ratio)
    return f"${text}^{{{''.join(_MARKS[mark] for mark in marks)}}}$" if marks else f"${text}$"


def _lead(section: Section, line: Line | None, other: Line | None) -> str:
    if line is None or other is None:
        return "n/a"
    if line is other:
        return "--"
    lead = section.difference(line, other)
    if not lead.corrected:
        return "n/a"
    return f"${_number(f'{lead.value:+.4f}', lead)}{_INSIGNIFICANT if wording.is_insignificant(lead) else ''}$"


def _ratio_rows(summary: Summary, sections: list[Section]) -> list[_Row]:
    """Make a row for the ceiling, if it was asked for, and one for each policy that played in these sections."""
    _, *rows = grid_rows(summary, sections, _ratio)
    names = {line.label: wording.with_seeds(line.label, line) for section in sections for line in section.lines}
    return [_Row(names.get(label, label), cells) for label, *cells in rows if set(cells) != {"n/a"}]


def _section_table(summary: Summary, section: Section) -> _LatexTable:
    """Lay out a result of one section, with each policy's leads in the columns beside its ratio."""
    best = [("the best", section.ranked[0])]
    # A paper wants the leads over both baselines, even where the other reports give up one for the best policy.
    rivals = lead_columns(section) if section.focused else list(own_policies.rivals(section).items()) or best
    rivals = rivals if len(section.lines) > 1 else []
    rows = _ratio_rows(summary, [section])[:1] if summary.record.settings.ceiling else []
    for line in section.ranked:
        ratio = _ratio(line.ratio, line.ratio.value == section.ranked[0].ratio.value, wording.marks(line))
        leads = [_lead(section, other, line) if section.focused else _lead(section, line, other) for _, other in rivals]
        rows.append(_Row(wording.with_seeds(line.label, line), [ratio, *leads]))
    titles = ["Ratio" if section.exact else "Ratio to a bound", *(name for name, _ in rivals)]
    return _LatexTable(titles, rows, len(rivals), "Lead of" if section.focused else "Lead over")


def _opponents(section: Section, line: Line) -> dict[str, Line]:
    """Choose the lines that a policy's leads are shown over: all others for the focus, and otherwise its rivals."""
    if line in section.focused:
        return {other.label: other for other in section.ranked}
    return own_policies.rivals(section) or {"the best of the others": section.rival(line)}


def _lead_rows(summary: Summary, sections: list[Section]) -> Iterator[_Row]:
    """Make a block of leads for the focus, or for each of the user's policies, or else for each section's best."""
    grid = summary.grid()
    focused = {line.label: grid[line.label] for section in sections for line in section.focused}
    best = {"the best policy": {section.name: section.ranked[0] for section in sections}}
    for label, by_section in (focused or own_policies.own_lines(summary) or best).items():
        lines = [by_section.get(section.name) for section in sections]
        opponents = [_opponents(one, line) if line else {} for one, line in zip(sections, lines, strict=True)]
        for name in dict.fromkeys(name for some in opponents for name in some):
            cells = list(map(_lead, sections, lines, [some.get(name) for some in opponents]))
            if any(cell.startswith("$") for cell in cells):
                yield _Row(name, cells, f"Lead of {label} over")


def _grid_table(summary: Summary, sections: list[Section]) -> _LatexTable:
    """Lay out some of a result's sections side by side, with the leads in rows under the ratios."""
    rows = [*_ratio_rows(summary, sections), *_lead_rows(summary, sections)]
    return _LatexTable(list(map(wording.column_title, sections)), rows)


def _width(text: str) -> float:
    return text_width(shortened(text, _MAX_NAME_WIDTH))


def _cell(text: str, width: float) -> str:
    """Set text plainly if it fits in this many ems, and otherwise in a box that wraps it."""
    content = escaped(shortened(text, _MAX_NAME_WIDTH), width)
    return content if _width(text) <= width else rf"\parbox[t]{{{width:.1f}em}}{{\raggedright {content}\strut}}"


def _widths(table: _LatexTable) -> list[float]:
    """Share the page's width among the columns. Policies' names have priority, so long titles wrap first."""
    room = _PAGE_WIDTH - _COLUMN_GAP * len(table.titles)
    for_titles = (room - max(_width(row.name) for row in table.rows)) / len(table.titles)
    widths = [max(_NUMBER_WIDTH, min(_width(title), for_titles)) for title in table.titles]
    return [room - sum(widths), *widths]


def _height(text: str, width: float) -> int:
    """Estimate how many lines a cell takes, allowing for ragged ends."""
    return 1 if _width(text) <= width else math.ceil(1.3 * _width(text) / width)


def _line(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _pages(table: _LatexTable, widths: list[float]) -> list[list[_Row]]:
    """Divide the rows among as many tables as they need to stay on the page."""
    pages: list[list[_Row]] = []
    used = _MAX_LINES
    for row in table.rows:
        height = _height(row.name, widths[0])
        heading = _height(row.heading, _PAGE_WIDTH) if row.heading else 0
        used += height + (heading if pages and pages[-1][-1].heading != row.heading else 0)
        if used > _MAX_LINES:
            pages.append([])
            used = max(map(_height, table.titles, widths[1:])) + heading + height
        pages[-1].append(row)
    return pages


def _tabulars(table: _LatexTable) -> Iterator[str]:
    widths = _widths(table)
    columns = len(widths)
    header = [rf"\begin{{tabular}}{{@{{}}{'l' * columns}@{{}}}}", r"\toprule"]
    if table.leads:
        header.append(_line(["", "", rf"\multicolumn{{{table.leads}}}{{l@{{}}}}{{{table.lead_heading}}}"]))
        header.append(rf"\cmidrule(l){{3-{columns}}}")
    header.append(_line(list(map(_cell, ["Policy", *table.titles], widths))))
    for rows in _pages(table, widths):
        body = []
        heading = None
        for row in rows:
            if row.heading != heading:
                body.append(r"\midrule")
            if row.heading and row.heading != heading:
                body.append(_line([rf"\multicolumn{{{columns}}}{{@{{}}l@{{}}}}{{{_cell(row.heading, _PAGE_WIDTH)}}}"]))
            heading = row.heading
            body.append(_line([_cell(row.name, widths[0]), *row.cells]))
        yield "\n".join([*header, *body, r"\bottomrule", r"\end{tabular}"])


def _caption(summary: Summary, sections: list[Section], table: _LatexTable) -> str:
    opening = f"Empirical competitive ratio: mean reward over {method.denominator_text(summary)}, with 95% intervals"
    sentences = [f"{opening}; {method.settings_text(summary)}.", method.interval_text(summary)]
    if any(len(line.members) > 1 for section in sections for line in section.lines):
        sentences.append("A row with several training seeds is their mean, and its interval includes their variance.")
    if table.leads or table.rows[-1].heading:
        sentences += [method.lead_text(summary), "ns marks a lead that is not significant."]
    sentences += [method.key_text(summary), *remarks.all_cautions(summary, sections)]
    return escaped(shortened(" ".join(sentences), _MAX_CAPTION_WIDTH), _CAPTION_WORD_WIDTH)


def _floats(summary: Summary) -> Iterator[tuple[str, str]]:
    """Yield each table's caption and tabular."""
    shown = summary.shown
    for first in range(0, len(shown), _MAX_COLUMNS):
        sections = shown[first : first + _MAX_COLUMNS]
        table = _section_table(summary, shown[0]) if len(shown) == 1 else _grid_table(summary, sections)
        caption = _caption(summary, sections, table)
        yield from ((caption, tabular) for tabular in _tabulars(table))


def as_latex(summary: Summary, name: str) -> str:
    """Write the tables, labelled tab:NAME, tab:NAME:2 and so on, so that several files can go into one paper."""
    label = "tab:" + (re.sub(r"[^A-Za-z0-9_]+", "-", name).strip("-") or "ratios")
    lines = [r"% Needs \usepackage{booktabs}."]
    for number, (caption, tabular) in enumerate(_floats(summary), 1):
        lines += [r"\begin{table}", r"\centering\footnotesize\setlength\tabcolsep{4pt}", rf"\caption{{{caption}}}"]
        lines += [rf"\label{{{label}}}" if number == 1 else rf"\label{{{label}:{number}}}"]
        lines += [r"\smallskip", tabular, r"\end{table}"]
        if number % _MAX_WAITING_TABLES == 0:
            lines.append(r"\clearpage")
    return "\n".join([*lines, ""])
