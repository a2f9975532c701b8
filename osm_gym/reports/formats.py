"""The report formats, by file suffix."""

import json
from collections.abc import Callable
from pathlib import Path

from osm_gym.reports.latex import as_latex
from osm_gym.reports.markdown import as_markdown
from osm_gym.reports.page import as_html
from osm_gym.reports.tables import as_csv
from osm_gym.results.record_file import FORMAT, to_document
from osm_gym.results.rows import brief_document
from osm_gym.results.summary import Summary
from osm_gym.support.errors import InputError
from osm_gym.support.files import PathLike, check_writable, write_text


def _as_json(summary: Summary) -> str:
    brief = brief_document(summary)
    return json.dumps(brief | to_document(summary.record) | {"format": FORMAT, "settings": brief["settings"]}) + "\n"


_WRITERS = {
    ".json": _as_json,
    ".json.gz": _as_json,
    ".html": as_html,
    ".md": as_markdown,
    ".csv": as_csv,
    ".tex": as_latex,
}


def checked_writer(path: PathLike) -> Callable[[Summary], str]:
    """Fails if the suffix is unknown or the file cannot be written."""
    writer = next((one for suffix, one in _WRITERS.items() if Path(path).name.lower().endswith(suffix)), None)
    if writer is None:
        raise InputError(f"Cannot tell a report's format from {path}. End its name with one of: {' '.join(_WRITERS)}")
    check_writable(path)
    return writer


def shows_losses(path: PathLike) -> bool:
    return Path(path).name.lower().endswith((".json", ".json.gz", ".html", ".md"))


def save(summary: Summary, path: PathLike) -> None:
    write_text(path, checked_writer(path)(summary))
