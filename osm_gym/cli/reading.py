"""The flags of every command that reads a graph."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from osm_gym.cli.options import say

if TYPE_CHECKING:
    from osm_gym.graphs.type_graph import TypeGraph

Reader = Callable[[str], "TypeGraph"]


def reading_flags(
    mirror: Annotated[
        bool | None, typer.Option(help="Whether a pair (a, b) also gives (b, a).", show_default="as the file says")
    ] = None,
    ignore_weights: Annotated[bool, typer.Option("--ignore-weights", help="Give every edge weight 1.")] = False,
    rates: Annotated[Path | None, typer.Option(help="A file of type,rate rows.")] = None,
    encoding: Annotated[
        str | None, typer.Option(help="Of the text files, such as cp1251.", show_default="detected")
    ] = None,
) -> Reader:
    """A function that loads a graph, and says in one line what was read."""
    from osm_gym.graphs.loading import load_graph
    from osm_gym.support.text import printable

    def read(source: str) -> "TypeGraph":
        graph = load_graph(source, mirror=mirror, ignore_weights=ignore_weights, rates=rates, encoding=encoding)
        say(printable(graph.describe()))
        return graph

    return read
