"""osm-gym compare"""

import contextlib
import os
import zipfile
from pathlib import Path
from typing import Annotated, Any

import typer

from osm_gym.cli import options
from osm_gym.cli.reading import Reader, reading_flags
from osm_gym.support.errors import InputError, missing_extra


def _source(text: str) -> Any:
    if not zipfile.is_zipfile(text):
        return text
    from osm_gym.training import load_model

    return load_model(text)


def _policy(text: str) -> Any:
    name, equals, members = text.partition("=")
    if not equals or os.path.exists(text):  # noqa: PTH110 (Path.exists raises on an overlong name.)
        return _source(text)
    return {name: [_source(member) for member in members.split(",")]}


def _cluster(address: str | None) -> Any:
    if address is None:
        return contextlib.nullcontext()
    try:
        from distributed import Client
    except ImportError:
        raise missing_extra("--scheduler", "cluster") from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address} ({error}). Check that it is running.") from error


@options.bundle(read=reading_flags)
def compare(
    *,
    graphs: Annotated[list[str] | None, typer.Argument(help=options.GRAPH_HELP, metavar="[GRAPH]...")] = None,
    policy: Annotated[
        list[str] | None,
        typer.Option("--policy", "-p", help="A name, all, a saved policy, or NAME=FILE,FILE to group training seeds."),
    ] = None,
    episodes: Annotated[int, typer.Option(help="For each policy and graph.")] = 10_000,
    seed: options.Seed = 0,
    arrivals: options.Arrivals = "poisson",
    reference: Annotated[list[str] | None, typer.Option(help="natural-lp (default) or monte-carlo, or both.")] = None,
    ties: options.Ties = "random",
    free_disposal: options.FreeDisposal = True,
    greedy: Annotated[bool, typer.Option("--greedy", help="Match wherever a policy would skip.")] = False,
    read: Reader,
    jobs: options.Jobs = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    out: Annotated[list[Path] | None, typer.Option(help="A .json, .html, .md, .csv or .tex file to write.")] = None,
    as_json: options.AsJson = False,
) -> None:
    """Play the same episodes with each policy, and print their ratios.

    If it is interrupted, the same command carries on from the cells that were finished.
    """
    from osm_gym import comparison
    from osm_gym.reports import formats, terminal

    for path in out or ():
        formats.checked_writer(path)
    policies = [_policy(text) for text in policy or comparison.DEFAULT_POLICIES]
    loaded = [read(source) for source in graphs or ["default"]]
    with _cluster(scheduler) as executor:
        result = comparison.compare(
            loaded,
            policies,
            episodes=episodes,
            seed=seed,
            arrivals=arrivals,
            reference=reference or "natural-lp",
            ties=ties,
            free_disposal=free_disposal,
            greedy=greedy,
            jobs=jobs,
            executor=executor,
        )
    for path in out or ():
        result.save(path)
    if as_json:
        for omission in result._summary.record.left_out:
            options.say(f"Left out {omission.policy} on {omission.graph}: {omission.reason}")
        options.print_json(formats.brief_document(result._summary))
    else:
        options.show(terminal.as_renderable(result._summary))
