"""The flags of every command that reads a graph."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from osm_gym.cli.options import SkipBadRows, say
from osm_gym.support.errors import GuessWarning
from osm_gym.support.text import printable

if TYPE_CHECKING:
    from osm_gym.graphs.type_graph import TypeGraph

Reader = Callable[[str], "TypeGraph"]


def _flag(*names: str, **settings: Any) -> Any:
    return typer.Option(*names, rich_help_panel="Reading the graph", **settings)


def _number_or_file(text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def reading_flags(
    columns: Annotated[
        str | None,
        _flag(
            metavar="type=A,offline=B,weight=C",
            help="Which column of the graph's table has which role, by name or by position from 1. "
            "The other roles are rate, capacity, budget, duration and destination.",
        ),
    ] = None,
    combine: Annotated[
        str | None,
        _flag(metavar="max|mean|sum|count", help="How to combine the weights of an edge that several rows list."),
    ] = None,
    matrix: Annotated[
        bool, _flag("--matrix", help="Read the table as a matrix: a row per type, a column per offline vertex.")
    ] = False,
    matrix_labels: Annotated[
        bool | None, _flag(help="Whether a matrix's first row and column are labels.", show_default="detected")
    ] = None,
    sheet: Annotated[str | None, _flag(metavar="NAME", help="The graph's sheet in an Excel workbook.")] = None,
    mirror: Annotated[
        bool | None, _flag(help="Whether each edge (a, b) also gives the edge (b, a).", show_default="as the file says")
    ] = None,
    ignore_weights: Annotated[bool, _flag("--ignore-weights", help="Give every edge weight 1.")] = False,
    rates: Annotated[
        Path | None,
        _flag(
            metavar="FILE",
            help="The types' arrival rates: rows of type,rate or type,period,rate, or a column per period.",
        ),
    ] = None,
    capacities: Annotated[
        str | None,
        _flag(
            metavar="FILE|N", help="The offline vertices' capacities: rows of offline,capacity, or one number for all."
        ),
    ] = None,
    budgets: Annotated[
        str | None,
        _flag(
            metavar="FILE|B",
            help="Make the weights bids, which use up these budgets: rows of offline,budget, or one number for all.",
        ),
    ] = None,
    durations: Annotated[
        str | None,
        _flag(
            metavar="FILE|D",
            help="Make the graph a fleet, whose units come back after these mean durations: rows of type,duration, "
            "or one number for all. A duration of 1 is a whole episode.",
        ),
    ] = None,
    destinations: Annotated[
        Path | None,
        _flag(
            metavar="FILE",
            help="Where a fleet's units end their trips: rows of type,destination.",
            show_default="where they started",
        ),
    ] = None,
    encoding: Annotated[
        str | None, _flag(help="The encoding of the graph's text files, such as cp1251.", show_default="detected")
    ] = None,
    skip_bad_rows: SkipBadRows = False,
) -> Reader:
    """Return a function that loads a graph with these flags, and prints a line on what it read."""
    keywords = {**locals(), "capacities": _number_or_file(capacities), "budgets": _number_or_file(budgets)}
    from osm_gym.graphs.loading import load_graph

    def read(source: str) -> "TypeGraph":
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", GuessWarning)
            graph = load_graph(source, **keywords)
        say(printable(graph.describe()))
        for message in (str(warning.message) for warning in caught):
            if not any(note in message for note in graph.notes):
                say(printable(message))
        return graph

    return read
