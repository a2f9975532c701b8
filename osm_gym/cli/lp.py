"""osm-gym lp"""

from typing import Annotated

import typer

from osm_gym.cli import options
from osm_gym.cli.reading import Reader, reading_flags


@options.bundle(read=reading_flags)
def lp(
    *,
    graph: Annotated[str, typer.Argument(help=options.GRAPH_HELP)] = "default",
    tolerance: Annotated[
        float | None, typer.Option(help="The relative gap to stop at.", show_default="by size")
    ] = None,
    arrivals: Annotated[
        str, typer.Option(help="poisson, or ordered for the LP in which each type comes at most once.")
    ] = "poisson",
    read: Reader,
    as_json: options.AsJson = False,
) -> None:
    """Solve the Natural LP, with a certified upper bound."""
    from osm_gym.offline.lp.natural_lp import natural_lp

    solution = natural_lp(read(graph), tolerance, arrivals=arrivals)
    if as_json:
        options.print_json({name: getattr(solution, name) for name in ("value", "upper_bound", "gap", "converged")})
    else:
        print(f"value        {solution.value:.10g}")
        print(f"upper bound  {solution.upper_bound:.10g}")
        print(f"gap          {solution.gap:.1e}")
