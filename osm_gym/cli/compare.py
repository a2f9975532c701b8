"""osm-gym compare"""

from typing import Annotated

import typer

from osm_gym.cli import options, running
from osm_gym.cli.reading import Reader, reading_flags
from osm_gym.cli.rules import RuleFlags, rule_flags


@options.bundle(runner=running.running_flags, read=reading_flags, rules=rule_flags)
def compare(
    *,
    graphs: Annotated[
        list[str] | None,
        typer.Argument(help=f"{options.GRAPH_HELP} In a spec, seed=0..49 gives fifty graphs.", metavar="[GRAPH]..."),
    ] = None,
    policy: running.Policies = None,
    episodes: Annotated[
        int | None,
        typer.Option(
            help="For each policy and graph. A log's are each played once.", show_default="10000, or fewer on a fleet"
        ),
    ] = None,
    seed: options.Seed = 0,
    greedy: Annotated[bool, typer.Option("--greedy", help="Match wherever a policy would skip.")] = False,
    pooled: Annotated[bool, typer.Option("--pooled", help="Give each policy one row over all the graphs.")] = False,
    ceiling: running.Ceiling = False,
    runner: running.Runner,
    rules: RuleFlags,
    read: Reader,
) -> None:
    """Play the same episodes with each policy, and print their ratios.

    If it is interrupted, the same command carries on from the cells that were finished.
    """
    from osm_gym.evaluation.cases import each_graph, make_case
    from osm_gym.evaluation.policy_selection import select_policies
    from osm_gym.evaluation.sweep import Sweep
    from osm_gym.results.record import Settings

    settings = Settings(seed, pooled, ceiling)
    loaded = map(read, each_graph(graphs or "default"))
    cases = [make_case(graph, rules.keywords, episodes, runner.jobs, rules.fit_for(graph)) for graph in loaded]
    runner.run(Sweep(*select_policies(cases, running.parsed(policy), greedy=greedy, pooled=pooled), settings))
