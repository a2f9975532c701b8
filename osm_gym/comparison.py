"""`compare`, and the result that it returns."""

from collections.abc import Sequence
from typing import Any, Unpack

from osm_gym.engine.problem import Problem
from osm_gym.engine.rules import DEFAULT_RULES, RuleKeywords
from osm_gym.evaluation.chunks import Workers
from osm_gym.evaluation.players import make_players
from osm_gym.evaluation.record import Record, Settings, read_record
from osm_gym.evaluation.statistics import Estimate
from osm_gym.evaluation.summary import Line, Summary
from osm_gym.evaluation.sweep import Sweep
from osm_gym.graphs.loading import load_graph
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.reports import formats, page, terminal
from osm_gym.reports.command import policy_groups, unstored
from osm_gym.support.arrays import Floats, read_only
from osm_gym.support.errors import InputError, check_flag, check_whole
from osm_gym.support.files import PathLike
from osm_gym.support.threads import count_jobs

DEFAULT_POLICIES = ("learned", "least-demand", "regularized-greedy", "stochastic-swor", "ranking", "greedy")
_MOST_EPISODES = 100_000_000


class Result:
    """What `compare` measured. Print it, show it in a notebook, or `save` it."""

    def __init__(self, record: Record) -> None:
        self._summary = Summary(record)

    @property
    def rows(self) -> list[dict[str, Any]]:
        """One dict for each graph, policy and reference, as `osm-gym compare --json` prints them."""
        return self._summary.rows()

    def rewards(self, policy: str, *, graph: str | None = None, reference: str | None = None) -> Floats:
        """Each episode's reward. For a group, the mean over its training seeds."""
        return self._line(policy, graph, reference).rewards.mean(axis=0)

    def optima(self, graph: str | None = None) -> Floats:
        """Each episode's hindsight optimum."""
        return read_only(self._lines(graph)[0].graph.optima)

    def difference(
        self, policy: str, other: str, *, graph: str | None = None, reference: str | None = None
    ) -> Estimate:
        """(value, low, high) of one ratio minus another: paired, and corrected for all the pairs in this result."""
        return self._summary.difference(self._line(policy, graph, reference), self._line(other, graph, reference))

    def save(self, path: PathLike) -> None:
        """Write .json (which `load_result` reads), .html, .md, .csv or .tex, by the suffix."""
        formats.save(self._summary, path)

    def rerun(self, **changes: Any) -> "Result":
        """Run the comparison again. `changes` are arguments of `compare`, and must supply what had no name or path."""
        record = self._summary.record
        arguments = dict(vars(record.settings))
        arguments["reference"] = arguments.pop("references")
        if missing := [name for name in unstored(record) if name not in changes]:
            raise InputError(f"A result stores names and paths, not objects. Pass {missing[0]}=... to rerun.")
        if "graph" not in changes:
            arguments["graph"] = [_reload(graph.origin, graph.fingerprint) for graph in record.graphs]
        arguments["policies"] = [
            some[0] if name is None else {name: some} for name, some in policy_groups(record).items()
        ]
        return compare(**arguments | changes)

    def _lines(self, graph: str | None) -> list[Line]:
        lines = self._summary.lines
        if graph not in lines and (graph is not None or len(lines) > 1):
            raise InputError(f"Say which graph, with graph= one of: {', '.join(lines)}.")
        return lines[graph] if graph is not None else next(iter(lines.values()))

    def _line(self, policy: str, graph: str | None, reference: str | None) -> Line:
        lines = self._lines(graph)
        found = [
            x for x in lines if x.policy.group == policy and (reference is None or x.reference in (None, reference))
        ]
        if len(found) != 1:
            raise InputError(
                f"Name one policy, and its reference if it has two, from: {', '.join(x.label for x in lines)}."
            )
        return found[0]

    def __repr__(self) -> str:
        return terminal.as_text(self._summary)

    def _repr_html_(self) -> str:
        return page.notebook_table(self._summary)


def _reload(origin: Any, fingerprint: str) -> TypeGraph:
    graph = load_graph(**origin)
    if graph.fingerprint != fingerprint:
        raise InputError(f"{origin['source']} has changed since this result. Pass graph=... to rerun on it anyway.")
    return graph


def load_result(path: PathLike) -> Result:
    """Read a result that was saved as .json."""
    return Result(read_record(path))


def compare(
    graph: Any = None,
    policies: Any = DEFAULT_POLICIES,
    *,
    episodes: int = 10_000,
    seed: int = 0,
    greedy: bool = False,
    jobs: int | None = None,
    executor: Any = None,
    progress: bool = True,
    **rules: Unpack[RuleKeywords],
) -> Result:
    """Play the same episodes with each policy, and measure mean reward ÷ mean hindsight optimum.

    Args:
        graph: whatever `load_graph` takes, or a list of those.
        policies: names, "all", saved policies' paths, `Policy` objects, stable-baselines3 models, and functions from
            an observation to an action. A dict names them, and a list in it groups the training seeds of one method.
        arrivals: "poisson", "fixed", "permutation", or arrivals to replay.
        reference: "natural-lp", "monte-carlo", a list of both, or a matrix.
        ties: "random" or "listed", for the Monte Carlo reference.
        greedy: make every policy match where it would skip a free neighbour.
        jobs: threads; by default, one for each core. Results do not depend on it.
        executor: a `dask.distributed.Client` or a `concurrent.futures` executor, for the compiled policies.
    """
    episodes, seed = check_whole("episodes", episodes, 1, _MOST_EPISODES), check_whole("seed", seed, 0)
    workers, players = Workers(count_jobs(jobs), executor), make_players(policies, check_flag("greedy", greedy))
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError("executor must have a submit method. Give a dask.distributed.Client, not its address.")
    reference = rules.pop("reference", DEFAULT_RULES.reference)
    several = isinstance(reference, list | tuple) and all(isinstance(name, str) for name in reference)
    references: Sequence[Any] = list(dict.fromkeys(reference)) if several else [reference]  # type: ignore[arg-type]
    graphs = [load_graph(source) for source in (graph if isinstance(graph, list | tuple) else [graph])]
    if not graphs or not references:
        raise InputError(f"The list of {'references' if graphs else 'graphs'} is empty. Give at least one.")
    common = DEFAULT_RULES.replace(**rules)
    problems = [[Problem(one, common, jobs=jobs, reference=form) for form in references] for one in graphs]
    first = problems[0][0]
    if first.arrivals.log is not None:
        episodes = len(first.arrivals.log)
    names = [problem.reference for problem in problems[0]]
    settings = Settings(episodes, seed, first.arrivals.name, names, first.ties, first.free_disposal)
    return Result(Sweep(problems, players, settings, workers, progress).run())
