"""The report formats, by file suffix."""

import dataclasses
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from osm_gym.evaluation.record import FORMAT, to_document
from osm_gym.evaluation.summary import Summary
from osm_gym.reports.page import as_html
from osm_gym.reports.tables import as_csv, as_latex, as_markdown
from osm_gym.support.errors import InputError
from osm_gym.support.files import PathLike, check_writable, write_text


def brief_document(summary: Summary) -> dict[str, Any]:
    """What `--json` prints. It has no timings, so equal runs print equal bytes."""
    return {
        "format": FORMAT,
        "kind": "osm-gym result",
        "settings": dataclasses.asdict(summary.record.settings),
        "results": summary.rows(),
        "comparisons": summary.comparisons(),
        "left_out": [dataclasses.asdict(omission) for omission in summary.record.left_out],
    }


def _as_json(summary: Summary) -> str:
    return json.dumps(brief_document(summary) | to_document(summary.record)) + "\n"


_WRITERS = {".json": _as_json, ".html": as_html, ".md": as_markdown, ".csv": as_csv, ".tex": as_latex}


def checked_writer(path: PathLike) -> Callable[[Summary], str]:
    """Fails if the suffix is unknown or the file cannot be written."""
    writer = _WRITERS.get(Path(path).suffix.lower())
    if writer is None:
        raise InputError(f"Cannot tell a report's format from {path}. End its name with one of: {' '.join(_WRITERS)}")
    check_writable(path)
    return writer


def save(summary: Summary, path: PathLike) -> None:
    write_text(path, checked_writer(path)(summary))
