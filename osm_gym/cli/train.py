"""osm-gym train"""

from pathlib import Path
from typing import Annotated

import typer

from osm_gym.cli import options
from osm_gym.cli.reading import Reader, reading_flags
from osm_gym.cli.rules import RuleFlags, rule_flags
from osm_gym.support.errors import InputError, check_choice

_STEPS = 1_000_000
_ONE_FLEET = "On a fleet, train learns prices for the vertices of one graph."


@options.bundle(rules=rule_flags, read=reading_flags)
def train(
    *,
    out: Annotated[
        Path,
        typer.Option(help="The policy file to write. A name ending in .zip saves the whole stable-baselines3 model."),
    ],
    graphs: Annotated[
        list[str] | None,
        typer.Argument(
            help=f"{options.GRAPH_HELP} 'generated' trains on a broad mixture of generated problems.",
            metavar="[GRAPH]...",
        ),
    ] = None,
    steps: Annotated[
        int | None,
        typer.Option(
            help="The number of decisions to train on.", show_default="1,000,000; on a fleet, a few minutes' worth"
        ),
    ] = None,
    seed: options.Seed = 0,
    reward: Annotated[
        str | None,
        typer.Option(
            help="The training reward: regret, potential or gain.", show_default="regret, or gain with budgets"
        ),
    ] = None,
    suite: Annotated[str | None, typer.Option(help="Train on this benchmark suite's training problems.")] = None,
    features: Annotated[
        str | None,
        typer.Option(
            help="What the network observes. lp is the main environment, trained from random weights. "
            "v0 and v1 are the shortlists of Candidates-v0 and Candidates-v1.",
            show_default="v1, or v0 for a .zip",
        ),
    ] = None,
    rules: RuleFlags,
    read: Reader,
    log: Annotated[Path | None, typer.Option(help="Write the learning curve to this CSV file.")] = None,
) -> None:
    """Train a policy, and save it to a file.

    The policy is a network trained with MaskablePPO or, on a fleet, a table of prices trained with evolution
    strategies. MaskablePPO keeps a checkpoint beside --out. After an interruption, run the same command to resume.
    """
    import numpy as np

    from osm_gym.engine.model import model_of
    from osm_gym.engine.rules import DEFAULT_RULES
    from osm_gym.engine.view import CANDIDATES_V0, CANDIDATES_V1, MAIN
    from osm_gym.graphs.generated.specs import expand_seeds
    from osm_gym.graphs.type_graph import TypeGraph
    from osm_gym.suites.named import load_suite

    if suite is not None and (graphs or vars(rules.for_training()) != vars(DEFAULT_RULES)):
        raise InputError("A suite brings its own graphs and rules. Leave those out, or leave out --suite.")
    example = None if suite is None else load_suite(suite).training_problem(np.random.default_rng(0)).graph
    if example is not None and example.is_fleet:
        raise InputError(f"{_ONE_FLEET} Name one, with its --arrival-log if it has one, in place of --suite.")
    versions = {"lp": MAIN, "v0": CANDIDATES_V0, "v1": CANDIDATES_V1}
    # Users' programs load a .zip model to play Candidates-v0, so that is the default for a .zip.
    version = check_choice("--features", features or ("v0" if out.suffix.lower() == ".zip" else "v1"), versions)
    names = graphs or ["default"] * (suite is None)
    sources = [one if one == "generated" else rules.fitted(read(one)) for name in names for one in expand_seeds(name)]
    if fleets := [one for one in sources if not isinstance(one, str) and one.is_fleet]:
        from osm_gym.cli.train_fleet import train_fleet
        from osm_gym.engine.problem import Problem

        if len(sources) > 1:
            raise InputError(f"{_ONE_FLEET} Give {fleets[0].name} alone.")
        if features is not None or reward not in (None, "gain"):
            raise InputError(
                "A fleet's prices are learned from the gain, with no network. Leave out --features and --reward."
            )
        train_fleet(Problem(fleets[0], rules.for_training()), steps, seed, out, log)
        print(f"Saved {out}. Try it in osm-gym compare, on other days: -p {out} -p sampled-prices -p greedy")
        return

    from osm_gym.training import recipe
    from osm_gym.training.run import TrainingRun

    steps = _STEPS if steps is None else steps
    given = [one for one in (example, *sources) if isinstance(one, TypeGraph)]
    reward = reward or ("regret" if all("regret" in model_of(one).rewards for one in given) else "gain")
    run = TrainingRun(sources, steps, seed, reward, rules.for_training(), suite, versions[version])
    try:
        recipe.train(run, out, log, options.say)
    except KeyboardInterrupt:
        options.say("Interrupted. Run the same command to carry on from the last checkpoint.")
        raise typer.Exit(130) from None
    if suite:
        print(f"Saved {out}. Try: osm-gym benchmark {suite.partition('/')[0]} -p {out}")
    elif any(one.budgets is not None for one in given):
        print(f"Saved {out}. Try it in osm-gym compare, on a graph with budgets: -p {out} -p bid-price -p msvv")
    else:
        print(f"Saved {out}. Try: osm-gym compare -p {out} -p regularized-greedy -p stochastic-swor")
