"""`compare`, and the result that it returns."""

from concurrent.futures import Executor
from typing import Any, Unpack

from osm_gym.engine.rules import RULE_NAMES, RuleKeywords
from osm_gym.evaluation.cases import Graphs, Vary, each_graph, make_case, varied_cases
from osm_gym.evaluation.players.making import Policies
from osm_gym.evaluation.policy_selection import select_policies
from osm_gym.evaluation.rerun import rerun_sweep, stored_play
from osm_gym.evaluation.results.record import POOLED, CellKey, Record, Settings
from osm_gym.evaluation.results.record_file import means_only, read_record
from osm_gym.evaluation.results.rows import rows
from osm_gym.evaluation.results.statistics import Estimate
from osm_gym.evaluation.results.summary import Line, Section, Summary
from osm_gym.evaluation.sweep import Sweep
from osm_gym.evaluation.trace import Play, trace, with_losses
from osm_gym.evaluation.workers import DaskClient, Workers
from osm_gym.models.matching.model import Matching
from osm_gym.reports import formats, page, terminal
from osm_gym.support.arrays import Floats, read_only
from osm_gym.support.errors import InputError, check_choice, check_whole
from osm_gym.support.files import PathLike
from osm_gym.support.text import shorten

DEFAULT_POLICIES = Matching.default_policies  # Released programs may import it from here.


class Result:
    """What `compare` or `benchmark` measured. Print it, show it in a notebook, or `save` it."""

    def __init__(self, record: Record) -> None:
        self._summary = Summary(record)
        self._plays: dict[CellKey, Play] = {}  # Empty in a result that was loaded.

    def __getstate__(self) -> dict[str, Any]:
        return {"_summary": self._summary, "_plays": {}}  # A play may hold functions, which do not pickle.

    @property
    def rows(self) -> list[dict[str, Any]]:
        """The results as `--json` prints them: a dict for each graph, policy and reference, then the pooled rows."""
        return rows(self._summary.sections)

    @property
    def part_rows(self) -> list[dict[str, Any]]:
        """The pooled row of each policy on each part of a benchmark's suites, such as "markets-v1/misjudged"."""
        return rows(self._summary.parts.values())

    def rewards(self, policy: str, *, graph: str | None = None, reference: str | None = None) -> Floats:
        """Return a policy's reward in each episode.

        Args:
            policy: The name of the policy's row.
            graph: The name of the graph, if the result has several.
            reference: The name of the reference, if the policy played under several.

        Returns:
            One reward per episode. For a group, each is the mean over its training seeds.
        """
        return _line(self._with_episodes(graph), policy, reference).mean_rewards[0]

    def optima(self, graph: str | None = None) -> Floats:
        """Return the hindsight optimum of each episode.

        Args:
            graph: The name of the graph, if the result has several.

        Returns:
            One optimum per episode. Where the rows say that the optimum is a bound, these are upper bounds.
        """
        return read_only(self._with_episodes(graph).graphs[0].optima)

    def difference(
        self, policy: str, other: str, *, graph: str | None = None, reference: str | None = None
    ) -> Estimate:
        """Return one policy's ratio minus another's, with a paired 95% interval.

        The interval is corrected for all the pairs in this result or, on a log, for the leads over one rival. With a
        focus, it is corrected for that policy's leads, and a lead between two others is not corrected at all.

        Args:
            policy: The name of the first policy's row.
            other: The name of the row whose ratio is subtracted.
            graph: The name of the graph, if the result has several. Without it, a result with one pool gives the
                pooled difference. In a benchmark it may name a suite, or a part such as "markets-v1/misjudged".
            reference: The name of the reference, if the policies played under several.

        Returns:
            The named tuple (value, low, high). Where there is no interval, it is (value, -1, 1).
        """
        summary = self._summary
        if len(summary.pools) == 1 and graph in (None, POOLED):
            section = summary.shown[0]
        else:
            section = _section(summary.pools | summary.parts | summary.graphs, graph)
        return Estimate(*section.difference(_line(section, policy, reference), _line(section, other, reference))[:3])

    def trace(
        self,
        policy: str,
        episode: int = 0,
        *,
        graph: str | None = None,
        reference: str | None = None,
        training_seed: int = 0,
    ) -> list[dict[str, Any]]:
        """Return a policy's decisions in one episode, after checking them against the reward that was scored.

        Args:
            policy: The name of the policy's row.
            episode: The number of the episode, from 0.
            graph: The name of the graph, if the result has several.
            reference: The name of the reference, if the policy played under several.
            training_seed: The position of the policy in its group, from 0.

        Returns:
            A dict for each arrival, with `time`, `type`, `choice` (a vertex, or None for a skip), `gain`, `hindsight`
                (the choice in one optimum of the whole episode), `regret` (how far the decision lowered the best total
                still within reach) and `best` (a choice with no regret from the state that the policy was in). The
                regrets sum to the optimum minus the reward. Where the optimum is only a bound, `hindsight`, `regret`
                and `best` are None.
        """
        section = self._with_episodes(graph)
        cells = _line(section, policy, reference).cells
        cell = cells[check_whole("training_seed", training_seed, 0, len(cells) - 1)]
        episode = check_whole("episode", episode, 0, len(cell.rewards) - 1)
        play = self._plays.get(cell.key) or stored_play(self._summary.record, cell)
        return trace(play, episode, cell.rewards[episode], section.graphs[0].optima[episode])

    def save(self, path: PathLike, *, episodes: bool = True) -> None:
        """Write the result to a file.

        Args:
            path: The file, whose suffix chooses the format: .json or .json.gz (which `load_result` reads), .html, .md,
                .csv or .tex. A .pdf, .svg or .png file gets the plot of the ratios, sized for a paper.
            episodes: With False, pooled graphs keep only their means. The file is small, and has every pooled figure.
        """
        if formats.shows_losses(path) and not any(cell.loss for cell in self._summary.record.cells):
            self._summary = Summary(with_losses(self._summary.record, self._plays))
        formats.save(self._summary if episodes else Summary(means_only(self._summary.record)), path)

    def rerun(
        self,
        *,
        jobs: int | None = None,
        executor: Executor | DaskClient | None = None,
        progress: bool = True,
        **changes: Any,
    ) -> "Result":
        """Run the comparison again, after checking that its graphs, arrivals and policy files are unchanged.

        Args:
            jobs: The number of threads, as in `compare`.
            executor: A Dask client or a `concurrent.futures` executor, as in `compare`.
            progress: Whether to show a progress bar.
            **changes: Arguments of `compare` to replace. They must include any that was an object, since a result
                stores only names and paths.

        Returns:
            A new result.
        """
        workers = Workers(jobs, executor)
        return finish(rerun_sweep(self._summary.record, changes, jobs), workers, progress)

    def _with_episodes(self, graph: str | None) -> Section:
        """Return a graph's section, or raise an error if it was saved without its episodes."""
        section = _section(self._summary.graphs, graph)
        if not section.graphs[0].has_episodes:
            raise InputError("This result was saved without its episodes. Get them back with rerun().")
        return section

    def __repr__(self) -> str:
        return terminal.as_text(self._summary)

    def _repr_html_(self) -> str:
        return page.notebook_table(self._summary)


def _section(sections: dict[str, Section], name: str | None) -> Section:
    if name not in sections and (name is not None or len(sections) > 1):
        raise InputError(f"Say which graph, with graph= one of: {shorten(', '.join(sections), 1_000)}.")
    return sections[name] if name is not None else next(iter(sections.values()))


def _line(section: Section, policy: str, reference: str | None) -> Line:
    lines = section.lines
    found = [x for x in lines if x.policy.group == policy and (reference is None or x.reference in (None, reference))]
    if len(found) != 1:
        raise InputError(
            f"Name one policy, and its reference if it has two, from: {', '.join(x.label for x in lines)}."
        )
    return found[0]


def finish(sweep: Sweep, workers: Workers, progress: bool) -> Result:
    """Run a sweep and return its result. Its cells then leave the resume cache."""
    result = Result(sweep.run(workers, progress))
    result._plays = sweep.plays
    sweep.resume_cache.discard()
    return result


def load_result(path: PathLike) -> Result:
    """Read a result that was saved by this release or an earlier one.

    Args:
        path: A .json or .json.gz file from `Result.save` or `--out`.

    Returns:
        The result, which can be printed, saved in another format or rerun.
    """
    return Result(read_record(path))


def compare(
    graph: Graphs = None,
    policies: Policies | None = None,
    *,
    episodes: int | None = None,
    seed: int = 0,
    greedy: bool = False,
    pooled: bool = False,
    ceiling: bool = False,
    vary: Vary | None = None,
    focus: str | None = None,
    jobs: int | None = None,
    executor: Executor | DaskClient | None = None,
    progress: bool = True,
    **rules: Unpack[RuleKeywords],
) -> Result:
    """Play the same episodes with each policy, and measure mean reward ÷ mean hindsight optimum.

    Args:
        graph: Whatever `load_graph` takes, or a list of those. A spec with `seed=0..49` stands for fifty graphs.
            A pair `(graph, {rule: value})` has rules of its own, which override the keywords.
        policies: Names, "all", saved policies' paths, `Policy` objects, stable-baselines3 models, and functions from
            an observation to an action. A dict names them, and a list in it groups the training seeds of one method.
            By default, six baselines and those that suit the problem.
        episodes: The number of episodes per graph. By default 10,000, or fewer on a fleet whose optimum is costly.
            With a log or a list of arrivals, each of its episodes is played once instead.
        seed: The seed of the arrivals and of the policies' random choices.
        greedy: Make every policy match where it would skip a free neighbour.
        pooled: Add a row for each policy over all the graphs, each of which then gets arrivals of its own.
        ceiling: Also work out a ratio that no online policy can exceed.
        vary: One rule, or one option of the graphs' specs, with the values to play: {"noise": [0, 0.3, 1]}.
        focus: The name of the policy that the comparison is about. Intervals are then corrected for its leads
            alone, and not for all pairs of policies, so they are narrower. Choose it before seeing any result.
        jobs: The number of threads. By default, one per core. Results do not depend on it.
        executor: A `dask.distributed.Client` or a `concurrent.futures` executor, for the compiled policies.
        progress: Whether to show a progress bar.

    Keyword Args:
        arrivals: "poisson" (the default), "fixed", "permutation", "ordered", a log, arrivals to replay, a list
            of `Arrivals`, or a function from a NumPy generator to `Arrivals`.
        reference: The fractional matching that policies follow: "natural-lp" (the default), "monte-carlo", a list of
            both, or a matrix.
        ties: How the Monte Carlo reference breaks ties: "random" (the default) or "listed".
        free_disposal: Whether a heavier edge may replace a match. True by default.
        true_rates: The rates that arrivals follow, while the policies know only the graph's.
        noise: The log-deviation of the random factors that multiply the rates in each episode.
        duration_law: On a fleet, "fixed" (the default) or "exponential" durations around each type's mean.

    Returns:
        A `Result`, with each policy's ratio on each graph and the paired differences between policies.
    """
    for name in rules:
        check_choice("argument", name, [*RULE_NAMES, *(compare.__kwdefaults__ or ())])
    settings = Settings(seed, pooled, ceiling, focus)
    workers = Workers(jobs, executor)
    cases = varied_cases(each_graph(graph), vary, lambda _, source: make_case(source, rules, episodes, jobs))
    return finish(Sweep(*select_policies(cases, policies, greedy=greedy, pooled=pooled), settings), workers, progress)
