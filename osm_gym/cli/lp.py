"""osm-gym lp"""

from typing import Annotated

import typer

from osm_gym.cli import options


def lp(
    graph: Annotated[str, typer.Argument(help=options.GRAPH_HELP)] = "default",
    tolerance: Annotated[
        float | None, typer.Option(help="The relative gap to stop at.", show_default="by size")
    ] = None,
    mirror: options.Mirror = None,
    ignore_weights: options.IgnoreWeights = False,
    rates: options.Rates = None,
    encoding: options.Encoding = None,
    as_json: options.AsJson = False,
) -> None:
    """Solve the Natural LP, with a certified upper bound."""
    from osm_gym.offline.natural_lp import natural_lp

    solution = natural_lp(options.read_graph(graph, mirror, ignore_weights, rates, encoding), tolerance)
    if as_json:
        options.print_json({name: getattr(solution, name) for name in ("value", "upper_bound", "gap", "converged")})
    else:
        print(f"value        {solution.value:.10g}")
        print(f"upper bound  {solution.upper_bound:.10g}")
        print(f"gap          {solution.gap:.1e}")
