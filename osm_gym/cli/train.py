"""osm-gym train"""

from pathlib import Path
from typing import Annotated

import typer

from osm_gym.cli import options
from osm_gym.cli.reading import Reader, reading_flags
from osm_gym.cli.rules import RuleFlags, rule_flags
from osm_gym.support.errors import InputError, check_choice


@options.bundle(rules=rule_flags, read=reading_flags)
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
    suite: Annotated[str | None, typer.Option(help="Train on this benchmark suite's training problems.")] = None,
    features: Annotated[
        str | None,
        typer.Option(help="The candidates environment: v0 or v1.", show_default="v1, or v0 for a .zip"),
    ] = None,
    rules: RuleFlags,
    read: Reader,
    log: Annotated[Path | None, typer.Option(help="A CSV file for the learning curve.")] = None,
) -> None:
    """Train a policy with MaskablePPO.

    It keeps a checkpoint beside --out. If it is interrupted, the same command carries on from there.
    """
    from osm_gym.engine.rules import DEFAULT_RULES
    from osm_gym.envs.view import CANDIDATES_V0, CANDIDATES_V1
    from osm_gym.graphs.generated.specs import expand_seeds
    from osm_gym.training import recipe
    from osm_gym.training.plan import GENERATED, Plan

    if suite is not None and (graphs or vars(rules.for_training()) != vars(DEFAULT_RULES)):
        raise InputError("A suite brings its own graphs and rules. Leave those out, or leave out --suite.")
    versions = {"v0": CANDIDATES_V0, "v1": CANDIDATES_V1}
    # Programs load a whole model to play Candidates-v0 with it, so it stays on that unless asked.
    features = check_choice("--features", features or ("v0" if out.suffix.lower() == ".zip" else "v1"), versions)
    names = graphs or ["default"] * (suite is None)
    sources = [one if one == GENERATED else rules.fitted(read(one)) for name in names for one in expand_seeds(name)]
    plan = Plan(sources, steps, seed, reward, rules.for_training(), suite, versions[features])
    try:
        recipe.train(plan, out, log, options.say)
    except KeyboardInterrupt:
        options.say("Interrupted. Run the same command to carry on from the last checkpoint.")
        raise typer.Exit(130) from None
    print(f"Saved {out}. Try: osm-gym compare -p {out} -p regularized-greedy -p stochastic-swor")
