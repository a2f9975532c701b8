"""A stored result made ready to run again, after checking that its graphs, arrivals and policies are unchanged."""

import dataclasses
import functools
import json
from collections import defaultdict
from typing import Any

from osm_gym.arrivals.logs.log import ArrivalLog
from osm_gym.arrivals.logs.reading import log_from_origin
from osm_gym.engine.rules import RULE_NAMES
from osm_gym.evaluation.cases import Case, each_graph, make_case
from osm_gym.evaluation.logged import fitted
from osm_gym.evaluation.policy_selection import Selection, file_digest, select_policies
from osm_gym.evaluation.suite_cases import suite_cases, suite_record
from osm_gym.evaluation.sweep import Sweep
from osm_gym.graphs.loading import load_graph
from osm_gym.results.record import GraphRecord, Record, Settings, SuiteRecord
from osm_gym.support.errors import InputError, check_choice

_SETTINGS = [field.name for field in dataclasses.fields(Settings)]


def unstored(record: Record) -> list[str]:
    """The arguments of `compare` that were objects, which a result does not store."""
    absent = ["policies"] * (not all(policy.source for policy in record.policies))
    for graph in () if record.suites else record.graphs:
        absent += ["graph"] * (graph.origin is None)
        absent += [name for name in graph.objects if not (name == "arrivals" and graph.log and graph.log.origin)]
    return list(dict.fromkeys(absent))


def _changed(what: object, argument: str) -> InputError:
    return InputError(f"{what} has changed since this result. Pass {argument}=... to rerun with it anyway.")


class _Cases:
    """Makes each stored graph's case again, reading a log that they share only once."""

    def __init__(self, changes: dict[str, Any], jobs: int | None) -> None:
        self._changes, self._jobs = changes, jobs
        self._read_log = functools.cache(lambda origin: log_from_origin(json.loads(origin)))

    def _log(self, stored: GraphRecord) -> ArrivalLog | None:
        return self._read_log(json.dumps(stored.log.origin)) if stored.log and stored.log.origin else None

    def on(self, source: Any, stored: GraphRecord) -> Case:
        changes, fit = self._changes, stored.log.fit if stored.log else None
        rules = stored.rules | {name: changes[name] for name in RULE_NAMES if name in changes}
        if "arrivals" not in changes:
            rules["arrivals"] = self._log(stored) or rules["arrivals"]
        elif fit and (log := self._log(stored)):  # Other arrivals meet the same fitted rates.
            source, fit = fitted(load_graph(source), log, fit), None
        case = make_case(source, rules, changes.get("episodes", stored.episodes), self._jobs, fit)
        is_comparable = stored.arrivals_digest and not {"graph", "arrivals", "true_rates"} & set(changes)
        if is_comparable and case.arrivals_digest != stored.arrivals_digest:
            raise _changed(*(("The log", "arrivals") if stored.log else (rules["true_rates"], "true_rates")))
        return case

    def again(self, stored: GraphRecord) -> Case:
        origin = stored.origin or {}
        graph = load_graph(**origin)
        is_fitted = stored.log and stored.log.fit
        if not is_fitted and graph.fingerprint != stored.fingerprint:
            raise _changed(origin["source"], "graph")
        case = self.on(graph, stored)
        if is_fitted and case.problem.graph.fingerprint != stored.fingerprint:
            raise _changed(f"{origin['source']}, or the log that its rates were fitted to,", "graph")
        return case


def _graph_cases(record: Record, changes: dict[str, Any], jobs: int | None) -> list[Case]:
    cases = _Cases(changes, jobs)
    if "graph" not in changes:
        return [cases.again(stored) for stored in record.graphs]
    sources = each_graph(changes["graph"])
    models = record.graphs if len(sources) == len(record.graphs) else record.graphs[:1] * len(sources)
    return [cases.on(source, stored) for source, stored in zip(sources, models, strict=True)]


def _suite_cases(suites: list[SuiteRecord], changes: dict[str, Any], jobs: int | None) -> list[Case]:
    if fixed := [name for name in ("graph", *RULE_NAMES) if name in changes]:
        raise InputError(f"A suite fixes its graphs and rules, so {fixed[0]} cannot change. Use compare for that.")
    for suite in suites:
        if not suite.absent and (now := suite_record(suite.name, None, None)).fingerprint != suite.fingerprint:
            cause = now.absent or "its problems differ from those of this result. Check the public data's files."
            raise InputError(f"{suite.name} cannot run again: {cause}")
    return [case for suite in suites for case in suite_cases(suite, jobs)]


def _stored_selection(record: Record, cases: list[Case], same_graphs: bool, greedy: bool) -> Selection:
    groups: dict[str, list[Any]] = defaultdict(list)
    for policy in record.policies:
        if policy.file_digest and file_digest(policy.source) not in (None, policy.file_digest):
            raise _changed(policy.source, "policies")
        groups[policy.group].append(policy.source)
    cases, players = select_policies(cases, groups, greedy=greedy, pooled=False)
    stored = {policy.group: policy for policy in record.policies}
    for player in players:
        old = stored[player.record.group]
        player.record = dataclasses.replace(player.record, from_all=old.from_all, by_default=old.by_default)
    if same_graphs:
        group_of, met = {policy.name: policy.group for policy in record.policies}, defaultdict(set)
        for graph, name in [(x.graph, x.policy) for x in record.cells] + [(x.graph, x.policy) for x in record.left_out]:
            met[graph].add(group_of.get(name))
        pairs = zip(cases, record.graphs, strict=True)
        cases = [dataclasses.replace(case, unsuited=set(groups) - met[graph.name]) for case, graph in pairs]
    return cases, players


def plan_rerun(record: Record, changes: dict[str, Any], jobs: int | None) -> Sweep:
    for name in changes:
        check_choice("argument", name, ["graph", "policies", "episodes", "greedy", *_SETTINGS, *RULE_NAMES])
    if missing := [name for name in unstored(record) if name not in changes]:
        raise InputError(f"A result stores names and paths, not objects. Pass {missing[0]}=... to rerun.")
    settings = dataclasses.replace(record.settings, **{name: changes[name] for name in _SETTINGS if name in changes})
    suites = [dataclasses.replace(suite, episodes=changes.get("episodes", suite.episodes)) for suite in record.suites]
    cases = _suite_cases(suites, changes, jobs) if suites else _graph_cases(record, changes, jobs)
    greedy = changes.get("greedy", False)
    if "policies" in changes:
        return Sweep(
            *select_policies(cases, changes["policies"], greedy=greedy, pooled=settings.pooled), settings, suites
        )
    return Sweep(*_stored_selection(record, cases, "graph" not in changes, greedy), settings, suites)
