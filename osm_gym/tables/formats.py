"""Detection of a file's format and text encoding. The content decides, since file names are often wrong."""

import codecs
import re
from pathlib import Path

from osm_gym.support.errors import InputError

TEXT = "text"
EXCEL = "an Excel workbook"
PARQUET = "a Parquet file"
JSON_LINES = "a JSON lines file"
GRAPHML = "a GraphML file"
GML = "a GML file"
NPY = "a NumPy .npy file"
NPZ = "a NumPy .npz file"
GBFS = "a GBFS list of stations"

_AS_CSV = "Save the table as CSV."
_UNPACK = "Unpack it first."
_AS_GRAPHML = "Export it as GraphML or a CSV of edges."
# Each entry has a pattern for the start of a file, the format's name, and advice if the format is unsupported.
_BINARY = (
    (rb"PAR1\x15", PARQUET, None),
    (rb"\x93NUMPY", NPY, None),
    (rb"\xd0\xcf\x11\xe0", "an old (.xls) or encrypted Excel workbook", "Save it as .xlsx or CSV, with no password."),
    (rb"ARROW1\0|FEA1\0", "an Arrow or Feather file", "Save it as Parquet or CSV."),
    (rb"ORC[\x00-\x08\x0e-\x1f]|Obj\x01", "an ORC or Avro file", "Save it as Parquet or CSV."),
    (rb"SQLite format 3\0", "an SQLite database", _AS_CSV),
    (rb"\x89HDF", "an HDF5 file", _AS_CSV),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB file", "Save the matrix as Matrix Market or CSV."),
    (rb"RD[ABX][23]\n|X\n\0\0\0", "an R data file", _AS_CSV),
    (rb"<stata_dta>|\$FL[23]@", "a Stata or SPSS file", _AS_CSV),
    (rb"\x80[\x02-\x05]", "a Python pickle", "Pickles can run code, so they are never opened. " + _AS_CSV),
    (rb"%PDF-", "a PDF document", _AS_CSV),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a", "a picture", _AS_CSV),
    (rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd", "a 7-Zip, RAR or Zstandard archive", _UNPACK),
    (rb"(?s:.{257})ustar[\0 ]", "a tar archive", _UNPACK),
)
_TEXTUAL = (
    (r"<(?s:.*)<(\w+:)?graphml[\s>]|<graphml[\s>]|<\?xml[^>]*>\s*<!DOCTYPE graphml", GRAPHML, None),
    (r"<(?s:.*)<gexf[\s>]|<gexf[\s>]", "a GEXF file", _AS_GRAPHML),
    (r"(?i:(<\?xml[^>]*>\s*)?<(!doctype html|html[\s>]|table[\s>]))", "an HTML page", "Download the data itself."),
    (r"<\?xml|<!DOCTYPE|<\w+ xmlns", "an XML file, but not GraphML", _AS_CSV),
    (r"((#|Creator|Version)[^\n]*\n\s*)*graph\s*\[", GML, None),
    (r'\{(?s:.*?)"data"\s*:\s*\{(?s:.*?)"stations"\s*:\s*\[', GBFS, None),
    (r'\{[ \t]*"[^\n]*":[^\n]*\}[ \t\r]*(\n|\Z)', JSON_LINES, None),
    (
        r'\{\s*"[^"\n]*"\s*:|\[\s*([\[{]|("[^"\n]*"|[\d.]+)\s*,)',
        "a JSON document",
        "Save it as CSV, or as JSON lines with one row per line.",
    ),
    (r'(strict\s+)?(di)?graph(\s+(\w+|"[^"\n]*"))?\s*\{', "a Graphviz DOT file", _AS_GRAPHML),
    (r"(?i:(%[^\n]*\n\s*)*\*(vertices|network)\s)", "a Pajek file", _AS_GRAPHML),
    (r"#[^\n]*\n# GMT [^\n]*\n#", "a NetworkX adjacency list", "Save it with write_edgelist or write_graphml."),
    (r"(\([^()\n]+,[^()\n]+\),?[ \r]*(\n|\Z)){2}", "a list of Python tuples", _AS_CSV),
    (r"%YAML|(---\s*\n)?[\w ]+:( \[|[ \r]*\n( *- | +\w+:))", "a YAML file", _AS_CSV),
    (r"\\(documentclass|begin)\b", "a LaTeX file", _AS_CSV),
    (r"(?i:(--[^\n]*\n\s*)*(create table|insert into|drop table) )", "an SQL script", _AS_CSV),
    (r"nodedef>", "a GDF file", _AS_GRAPHML),
    (r"(c( [^\n]*)?\n\s*)*p (edge|col|sp|asn|max|min) \d+ \d+\s", "a DIMACS file", "Save the edges as CSV."),
    (r"(?i:(%[^\n]*\n\s*)*@relation\s)", "an ARFF file", _AS_CSV),
    (r"version https://git-lfs", "a Git LFS pointer", "Fetch the data with git lfs pull."),
    (r"\{\\rtf", "an RTF document", _AS_CSV),
)
_MEMBERS = (  # Here the pattern is for the name of a zip member.
    (r"xl/workbook\.xml", EXCEL, None),
    (r"xl/.*", "a binary (.xlsb) or damaged Excel workbook", "Save it as .xlsx or CSV."),
    (r"META-INF/manifest\.xml", "an OpenDocument (.ods) file", "Save it as .xlsx or CSV."),
    (r"Index/Document\.iwa", "a Numbers document", "Export it as .xlsx or CSV."),
    (r"word/document\.xml", "a Word document", _AS_CSV),
)


def _accepted(where: object, name: str, fix: str | None) -> str:
    """Return the format's name, or raise an error that gives `fix` if the format is unsupported."""
    if fix:
        raise InputError(f"{where} is {name}, which osm-gym does not read. {fix}")
    return name


def binary_format(where: object, head: bytes) -> str | None:
    """Return the binary format that starts with `head`, or None. An unsupported format is an error."""
    return next((_accepted(where, name, fix) for mark, name, fix in _BINARY if re.match(mark, head)), None)


def text_format(where: object, head: str) -> str:
    """Return the text format that starts with `head`, by default `TEXT`. An unsupported format is an error."""
    return next((_accepted(where, name, fix) for mark, name, fix in _TEXTUAL if re.match(mark, head.lstrip())), TEXT)


def zip_format(where: object, members: list[str]) -> str | None:
    """Return the zip-based format, such as Excel, that has these members, or None for a plain archive."""
    for mark, name, fix in _MEMBERS:
        if any(re.fullmatch(mark, member) for member in members):
            return _accepted(where, name, fix)
    return NPZ if members and all(member.endswith(".npy") for member in members) else None


_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def _likely_encodings(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return (encoding,)
    head = data[:4096]
    if head.count(0) > len(head) // 4:
        return ("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be",)
    # A code page cannot be told from the bytes. A wrong one changes only how labels are spelled.
    return "utf-8", "cp1252", "latin-1"


def _refuse_mixed_encodings(path: Path, data: bytes) -> None:
    """Raise an error if text that is not valid UTF-8 is nevertheless largely UTF-8.

    A code page would misspell the UTF-8 part of such a file, and so could split one vertex in two.
    """
    text = data.decode("utf-8", "replace")
    n_invalid = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", "ignore")) >= 2 * n_invalid:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise InputError(
            f"{path}, line {line}: this is not UTF-8, though other lines are. "
            "Fix it, or name the encoding with encoding= (--encoding for a graph, --log-encoding for a log)."
        )


def find_encoding(path: Path, data: bytes, given: str | None) -> tuple[str, tuple[str, ...]]:
    """Return an encoding that decodes all of `data`, and notes for the user: one if it is a guess, else none."""
    choices = (given,) if given else _likely_encodings(data)
    for choice in choices:
        try:
            text = data.decode(choice)
        except LookupError:
            raise InputError(f"Unknown encoding {choice!r}. Use a Python codec name, such as cp1251.") from None
        except UnicodeError as error:
            failure = error
            if len(choices) > 1 and choice == "utf-8":
                _refuse_mixed_encodings(path, data)
            continue
        if "\0" in text:
            line = text.count("\n", 0, text.index("\0")) + 1
            raise InputError(
                f"{path}, line {line}: binary data where text should be. Give a text file, or gzip or zip of one."
            )
        guessed = f"not UTF-8, so read as {choice} (set the encoding to change that)"
        return choice, () if choice == choices[0] else (guessed,)
    raise InputError(f"{path} is not valid {choices[-1]} ({failure}). Save it as UTF-8, or give encoding=.")
