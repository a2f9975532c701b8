"""A benchmark as a comparison: the suites' test problems, with the user's policies beside each suite's baselines."""

import dataclasses
from collections.abc import Sequence

from osm_gym.evaluation.cases import Case, make_case
from osm_gym.evaluation.players.making import Policies, as_list, change_record
from osm_gym.evaluation.policy_selection import with_defaults
from osm_gym.evaluation.results.record import Settings, SuiteRecord
from osm_gym.evaluation.sweep import Sweep
from osm_gym.suites.named import SUITES, suite_named
from osm_gym.support.errors import InputError, check_flag, check_whole


def suite_record(name: str, graphs: int | None, episodes: int | None) -> SuiteRecord:
    """Return what a result stores of a suite, which may be cut down to so many graphs and episodes."""
    suite = suite_named(name)
    absent = suite.absent()
    return SuiteRecord(name, suite.description, absent, None if absent else suite.fingerprint, graphs, episodes)


def suite_cases(suite: SuiteRecord, jobs: int | None) -> list[Case]:
    """Return a case for each of a suite's test problems.

    A suite that is cut down keeps graphs at even steps, since its first few are all of one family.
    """
    instances = [] if suite.absent else suite_named(suite.name).instances()
    cases = []
    count = min(suite.graphs or len(instances), len(instances))
    for instance in (instances[at * len(instances) // count] for at in range(count)):
        case = make_case(instance.problem(jobs=jobs), {}, suite.episodes or instance.episodes, jobs)
        cases.append(dataclasses.replace(case, name=instance.name, suite=suite.name, part=instance.part))
    return cases


def benchmark_sweep(
    names: str | Sequence[str] | None,
    policies: Policies | None,
    baselines: bool,
    ceiling: bool,
    graphs: int | None,
    episodes: int | None,
    seed: int,
    jobs: int | None,
    focus: str | None,
) -> Sweep:
    """Check the arguments of `benchmark`, and return the sweep that plays it."""
    settings = Settings(seed, pooled=True, ceiling=ceiling, focus=focus)
    names = list(SUITES) if names is None else as_list(names)
    if not names:
        raise InputError(f"The list of suites is empty. Choose from: {', '.join(SUITES)}.")
    for name in names:
        if (whole := str(name).partition("/")[0]) != name and whole in SUITES:
            raise InputError(f"A benchmark plays whole suites. Give {whole}, whose result has figures for each part.")
    sizes = [None if n is None else check_whole(what, n, 1) for what, n in (("graphs", graphs), ("episodes", episodes))]
    named = {suite.name: suite for suite in map(suite_named, names)}
    suites = [suite_record(name, *sizes) for name in named]
    cases = [case for suite in suites for case in suite_cases(suite, jobs)]
    if not cases:
        raise InputError(" ".join(f"{suite.name} cannot run: {suite.absent}" for suite in suites))
    defaults = [named[str(case.suite)].policies if check_flag("baselines", baselines) else () for case in cases]
    cases, players = with_defaults(cases, policies, defaults, greedy=False)
    if len(suites) > 1:  # A policy is then left out of the suites that it cannot play, and is not refused.
        for player in players:
            change_record(player, from_all=True)
    return Sweep(cases, players, settings, suites)
