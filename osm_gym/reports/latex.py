"""Tables that pdflatex sets within the page, whatever the names, with no package but booktabs."""

import re
import unicodedata
from collections.abc import Iterator

from osm_gym.reports import method, remarks, wording
from osm_gym.reports.tables import grid_rows
from osm_gym.results.lines import Section
from osm_gym.results.sampling import Finding
from osm_gym.results.summary import Summary
from osm_gym.support.text import shorten

_GREEK = "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho varsigma sigma tau"
_GREEK += " upsilon varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_SIGNS = "leq geq neq approx pm times div cdot infty in to leftarrow leftrightarrow surd sum partial nabla ell"
_MATH = zip("αβγδεζηθικλμνξπρςστυφχψωΓΔΘΛΞΠΣΥΦΨΩ≤≥≠≈±×÷·∞∈→←↔√∑∂∇ℓ", f"{_GREEK} {_SIGNS}".split(), strict=True)
_LETTERS = zip("ßæÆœŒøØłŁı", ("ss", "ae", "AE", "oe", "OE", "o", "O", "l", "L", "i"), strict=True)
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
    wording.OUTSIDE: r"$^\dagger$",
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)
# It sets #3 as it is if that fits in the width #1, and otherwise wraps it with the alignment #2.
_FIT = r"\def\fit#1#2#3{\sbox0{#3}\ifdim\wd0>#1\parbox[t]{#1}{#2#3\strut}\else\usebox0\fi}"
_COLUMN_WIDTH = "8.4em"  # Of a ratio with its interval and marks.
_MAX_COLUMNS = 3
_MAX_LINES = 30  # So that a table and its caption fit on a page.
_MAX_NAME = 120
_MAX_CAPTION = 1_200
_MAX_WAITING_TABLES = 12  # LaTeX fails if too many wait for a page.
_SHORT_WORD = 7
_UNBROKEN = re.compile(
    r"\(?(?:[A-Z]?[a-z]{1,13}|[0-9A-Z]{1,6})[-:;,./_=)]{0,2}|."
)  # What fits in the narrowest column.


def _character(character: str) -> str:
    """What pdflatex's default fonts lack is given by its code point, so that different names stay different."""
    if character in _ESCAPES or character.isascii():
        return _ESCAPES.get(character, character)
    parts = unicodedata.normalize("NFKD", character)
    if parts[0].isascii() and parts[0].isalpha() and parts[1:] in _ACCENTS:
        return f"\\{_ACCENTS[parts[1]]}{{{parts[0]}}}"
    if all(part in _ESCAPES or part.isascii() for part in parts):
        return "".join(map(_character, parts))
    return f"{{[}}U+{ord(character):04X}{{]}}"


def _word(word: str) -> str:
    """A long one may break after its punctuation, and within any long stretch that has none."""
    if len(word) <= _SHORT_WORD and word.isascii():
        return "".join(map(_character, word))
    pieces = _UNBROKEN.findall(word)
    return r"\allowbreak{}".join("".join(map(_character, piece)) for piece in pieces)


def _escaped(text: str, width: int = _MAX_NAME) -> str:
    return " ".join(map(_word, unicodedata.normalize("NFC", shorten(text, width)).split()))


def _ratio(ratio: Finding, best: bool, outside: bool) -> str:
    text = rf"\mathbf{{{ratio.value:.4f}}}" if best else f"{ratio.value:.4f}"
    if ratio.has_interval:
        text += rf" \pm {wording.margin(ratio):.4f}"
    if ratio.has_interval and ratio.caution:
        text += wording.CAUTION
    return rf"${text}^\dagger$" if outside else f"${text}$"


def _lines(name: str, columns: int) -> int:
    """About how many lines a name takes beside this many columns."""
    length = sum(1 if character.isascii() else 10 for character in shorten(name, _MAX_NAME))
    return 1 + length // (66 - 17 * columns)


def _text_cell(text: str) -> str:
    return rf"\fit{{{_COLUMN_WIDTH}}}\raggedleft{{{_escaped(text)}}}"


def _row(name: str, cells: list[str]) -> str:
    width = rf"\dimexpr\linewidth-({_COLUMN_WIDTH}+2\tabcolsep)*{len(cells)}\relax"
    return " & ".join([rf"\fit{{{width}}}\raggedright{{{_escaped(name)}}}", *cells]) + r" \\"


def _tabulars(summary: Summary, sections: list[Section]) -> Iterator[str]:
    """One, unless the policies would run off the page."""
    (corner, *titles), *rows = grid_rows(summary, sections, _ratio)
    header = _row(corner, list(map(_text_cell, titles)))
    header_lines = max(_lines(title, _MAX_COLUMNS) for title in titles)
    pages: list[list[str]] = []
    used = _MAX_LINES
    for name, *cells in rows:
        used += _lines(name, len(cells))
        if used > _MAX_LINES:
            pages.append([])
            used = header_lines + _lines(name, len(cells))
        pages[-1].append(_row(name, [cell if cell.startswith("$") else _text_cell(cell) for cell in cells]))
    for page in pages:
        opening = rf"\begin{{tabular}}{{@{{}}l{'r' * len(sections)}@{{}}}}"
        yield "\n".join([opening, r"\toprule", header, r"\midrule", *page, r"\bottomrule", r"\end{tabular}"])


def _caption(summary: Summary, sections: list[Section]) -> str:
    opening = f"Empirical competitive ratio: mean reward over {method.denominator_text(summary)}, with 95% intervals"
    sentences = [f"{opening}; {method.settings_text(summary)}.", method.interval_text(summary)]
    sentences += [method.key_text(summary), *remarks.all_cautions(summary, sections)]
    return _escaped(" ".join(sentences), _MAX_CAPTION)


def as_latex(summary: Summary) -> str:
    lines = [r"% Needs \usepackage{booktabs}."]
    groups = [summary.shown[first : first + _MAX_COLUMNS] for first in range(0, len(summary.shown), _MAX_COLUMNS)]
    tables = [(tabular, _caption(summary, group)) for group in groups for tabular in _tabulars(summary, group)]
    for number, (tabular, caption) in enumerate(tables, 1):
        lines += [r"\begin{table}", r"\centering\small\setlength\tabcolsep{4pt}", _FIT]
        lines += [rf"\caption{{{caption}}}\smallskip", tabular, r"\end{table}"]
        if number % _MAX_WAITING_TABLES == 0:
            lines.append(r"\clearpage")
    return "\n".join([*lines, ""])
