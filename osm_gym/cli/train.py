"""osm-gym train"""

from pathlib import Path
from typing import Annotated

import typer

from osm_gym.cli import options
from osm_gym.cli.reading import Reader, reading_flags


@options.bundle(read=reading_flags)
def train(
    *,
    out: Annotated[Path, typer.Option(help="The policy file to write. A name ending in .zip gets the whole model.")],
    graphs: Annotated[
        list[str] | None,
        typer.Argument(help=f"{options.GRAPH_HELP} Or 'generated', for a broad mixture.", metavar="[GRAPH]..."),
    ] = None,
    steps: Annotated[int, typer.Option(help="Decisions to learn from.")] = 1_000_000,
    seed: options.Seed = 0,
    reward: Annotated[str, typer.Option(help="regret, potential or gain.")] = "regret",
    arrivals: options.Arrivals = "poisson",
    reference: Annotated[str, typer.Option(help="natural-lp or monte-carlo.")] = "natural-lp",
    free_disposal: options.FreeDisposal = True,
    read: Reader,
    log: Annotated[Path | None, typer.Option(help="A CSV file for the learning curve.")] = None,
) -> None:
    """Train a policy with MaskablePPO.

    It keeps a checkpoint beside --out. If it is interrupted, the same command carries on from there.
    """
    from osm_gym.training import recipe

    sources = [source if source == recipe.GENERATED else read(source) for source in graphs or ["default"]]
    plan = recipe.Plan(sources, steps, seed, reward, arrivals, reference, free_disposal)
    try:
        recipe.train(plan, out, log, options.say)
    except KeyboardInterrupt:
        options.say("Interrupted. Run the same command to carry on from the last checkpoint.")
        raise typer.Exit(130) from None
    print(f"Saved {out}. Try: osm-gym compare -p {out} -p regularized-greedy -p stochastic-swor")
