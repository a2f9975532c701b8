"""The entry point: it gathers the commands, and turns bad input into a message and exit code 2."""

import io
import sys
import warnings
from typing import Any

import typer

from osm_gym.cli import benchmark, compare, listing, lp, report, reproduce, train, worst_case
from osm_gym.cli.options import say
from osm_gym.support.errors import InputError

app = typer.Typer(
    help="Compare, train and report on policies for Online Stochastic Matching.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (compare.compare, benchmark.benchmark, lp.lp, train.train, reproduce.reproduce, report.report):
    app.command()(command)
app.command("worst-case")(worst_case.worst_case)
app.command("list")(listing.listing)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    say(f"Warning: {message}")


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            app(arguments, prog_name="osm-gym")
    except InputError as error:
        say(f"Error: {error}")
        sys.exit(2)
    except MemoryError:
        say("Error: there is not enough memory. Use a smaller graph, or fewer episodes or --jobs.")
        sys.exit(2)
