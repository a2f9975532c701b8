"""The options that several commands share, and their way of speaking."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

Seed = Annotated[int, typer.Option(help="Everything random follows from this.")]
Jobs = Annotated[int | None, typer.Option(help="Threads. Results do not depend on it.", show_default="all cores")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]
Arrivals = Annotated[str, typer.Option(help="poisson, fixed or permutation.")]
Ties = Annotated[str, typer.Option(help="The Monte Carlo reference's tie rule: random, or listed as in the paper.")]
FreeDisposal = Annotated[bool, typer.Option(help="Whether a heavier edge may replace a match.")]
Mirror = Annotated[
    bool | None, typer.Option(help="Whether a pair (a, b) also gives (b, a).", show_default="as the file says")
]
IgnoreWeights = Annotated[bool, typer.Option("--ignore-weights", help="Give every edge weight 1.")]
Rates = Annotated[Path | None, typer.Option(help="A file of type,rate rows.")]
Encoding = Annotated[str | None, typer.Option(help="Of the text files, such as cp1251.", show_default="detected")]

GRAPH_HELP = "A catalogue name, a file, or a spec such as erdos-renyi:n=200,degree=4.9."


def say(message: str) -> None:
    print(message, file=sys.stderr)


def print_json(document: Any) -> None:
    print(json.dumps(document, indent=1))


def show(renderable: Any) -> None:
    from rich.console import Console

    Console(width=None if sys.stdout.isatty() else 160, highlight=False).print(renderable)


def read_graph(source: str, mirror: bool | None, ignore_weights: bool, rates: Path | None, encoding: str | None) -> Any:
    """Load a graph, and say in one line what was read."""
    from osm_gym.graphs.loading import load_graph
    from osm_gym.support.text import printable

    graph = load_graph(source, mirror=mirror, ignore_weights=ignore_weights, rates=rates, encoding=encoding)
    say(printable(graph.describe()))
    return graph
