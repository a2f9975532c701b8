"""osm-gym worst-case"""

from pathlib import Path
from typing import Annotated, Any

import typer

from osm_gym.cli import options, running


def worst_case(
    policy: Annotated[
        str, typer.Argument(help="The policy to test: a name or a saved policy's file. It may end in +safe.")
    ],
    *,
    against: Annotated[
        str | None,
        typer.Option(metavar="POLICY", help="Search instead for the graph on which it trails this policy most."),
    ] = None,
    weights: Annotated[str, typer.Option(help="The most general weights allowed: none, vertex or edge.")] = "none",
    capacities: Annotated[bool, typer.Option("--capacities", help="Allow capacities above 1.")] = False,
    periods: Annotated[bool, typer.Option("--periods", help="Allow rates that vary over four periods.")] = False,
    free_disposal: options.FreeDisposal = True,
    arrivals: Annotated[str, typer.Option(help=options.ARRIVALS_HELP)] = "poisson",
    reference: Annotated[str, typer.Option(help=options.REFERENCE_HELP)] = "natural-lp",
    ties: options.Ties = "random",
    noise: options.Noise = 0.0,
    tries: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="The number of graphs to try. More tries also allow larger graphs.",
            show_default="200 to 3,000",
        ),
    ] = None,
    seed: options.Seed = 0,
    jobs: options.Jobs = None,
    save_graph: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the worst graph to this file, which compare can read.")
    ] = None,
    out: running.Out = None,
    as_json: options.AsJson = False,
) -> None:
    """Search for the graph on which a policy does worst.

    Its ratio on that graph bounds its competitive ratio from above.
    """
    from osm_gym import worst_cases
    from osm_gym.graphs import graph_file
    from osm_gym.reports import formats, terminal
    from osm_gym.support.files import check_writable

    for path in out or ():
        formats.checked_suffix(path)
    if save_graph:
        check_writable(save_graph)
    rules: dict[str, Any] = {"free_disposal": free_disposal, "arrivals": arrivals, "noise": noise}
    rules |= {"reference": reference, "ties": ties}
    found = worst_cases.worst_case(
        policy, against, weights, capacities, tries, seed, periods=periods, jobs=jobs, **rules
    )
    report = found._report
    if as_json:
        options.print_json(report.as_document())
    else:
        for line in report.as_text().splitlines():
            options.show(terminal.plain(line, "bold red" if line in report.alarms else ""))
    if save_graph:
        graph_file.save_graph(found.graph, save_graph)
    for path in out or ():
        found.save(path)
