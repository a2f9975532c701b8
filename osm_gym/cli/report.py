"""osm-gym report"""

from pathlib import Path
from typing import Annotated

import typer

from osm_gym.cli import options


def report(
    result: Annotated[Path, typer.Argument(help="A file from `compare --out RESULT.json`.")],
    out: Annotated[list[Path] | None, typer.Option(help="A .html, .md, .csv, .tex or .json file to write.")] = None,
) -> None:
    """Write a saved result in another format, or print it."""
    from osm_gym.evaluation.record import read_record
    from osm_gym.evaluation.summary import Summary
    from osm_gym.reports import formats, terminal

    for path in out or ():
        formats.checked_writer(path)
    summary = Summary(read_record(result))
    for path in out or ():
        formats.save(summary, path)
    if not out:
        options.show(terminal.as_renderable(summary))
