"""`worst_case`, which searches for the graph on which a policy does worst, and the result that it returns."""

import html
import warnings
from typing import Unpack

from osm_gym.comparison import Result, compare
from osm_gym.engine.rules import RuleKeywords
from osm_gym.evaluation.players.making import PolicySource
from osm_gym.evaluation.search.request import checked_request
from osm_gym.evaluation.search.space import Space
from osm_gym.evaluation.search.stages import Search
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.reports.worst_case import WorstCaseReport
from osm_gym.support.files import PathLike
from osm_gym.support.progress import progress_bars


class WorstCase:
    """What `worst_case` found. Print it, show it in a notebook, or `save` it.

    Attributes:
        graph: The hardest graph found. `save_graph` writes it to a file.
        result: The comparison on that graph, from episodes that the search never saw.
    """

    def __init__(self, graph: TypeGraph, result: Result, report: WorstCaseReport) -> None:
        self.graph = graph
        self.result = result
        self._report = report

    def save(self, path: PathLike) -> None:
        """Write the report to a file.

        Args:
            path: The file, whose suffix chooses the format. The whole report goes into .html, .md or .json (which
                `load_result` reads). The other formats of `Result.save` get the ratios as a table or a figure.
        """
        self._report.save(path)

    def __repr__(self) -> str:
        return self._report.as_text()

    def _repr_html_(self) -> str:
        page = html.escape(self._report.as_html())
        return f'<div><iframe sandbox srcdoc="{page}" style="width: 100%; height: 50rem; border: 0"></iframe></div>'


def worst_case(
    policy: PolicySource,
    against: PolicySource | None = None,
    weights: str = "none",
    capacities: bool = False,
    tries: int | None = None,
    seed: int = 0,
    progress: bool = True,
    *,
    periods: bool = False,
    jobs: int | None = None,
    **rules: Unpack[RuleKeywords],
) -> WorstCase:
    """Search for the graph on which a policy's ratio is lowest. That ratio is an upper bound on its competitive ratio.

    It warns if the ratio is below one that is proven.

    Args:
        policy: One policy, in any form that `compare` takes. Graphs that it refuses are passed over.
        against: A second policy. The search is then for the first policy's largest loss to this one.
        weights: The widest kind of weights that the graphs may have: "none", "vertex" or "edge".
        capacities: Whether offline vertices may take more than one match.
        tries: How many graphs to try. More tries also allow larger graphs. The default is 200, or for the quickest
            baselines 600 with weights, capacities or periods and 3,000 without.
        seed: The seed of the search and of the final comparison.
        progress: Whether to show a progress bar.
        periods: Whether each class of types may come at its own times, over four periods.
        jobs: The number of threads. By default, one per core. The answer does not depend on it.

    Keyword Args:
        arrivals, reference, ties, free_disposal, noise: As in `compare`, but only names and numbers.

    Returns:
        The hardest graph found, with a comparison on it.
    """
    request = checked_request(policy, against, Space(weights, capacities, periods), rules, tries, seed)
    bars = progress_bars(progress)
    task = bars.add_task("", total=1)
    with bars, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They would be about graphs that the user never sees.
        search = Search(request, jobs, lambda stage, share: bars.update(task, description=stage, advance=share))
        found = search.run()
    policies = [policy] if against is None else [policy, against]
    episodes = search.final_episodes(found)
    result = compare(found.problem, policies, episodes=episodes, seed=seed, jobs=jobs, progress=progress)
    report = WorstCaseReport(request, found.model, result._summary)
    for alarm in report.alarms:
        warnings.warn(alarm, RuntimeWarning, stacklevel=2)
    return WorstCase(found.problem.graph, result, report)
