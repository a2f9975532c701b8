"""Running a stored result again, after checking that its graphs, arrivals and policies are unchanged."""

import dataclasses
import functools
import json
import warnings
from collections import defaultdict
from typing import Any

from osm_gym.arrivals.logs.log import ArrivalLog
from osm_gym.arrivals.logs.reading import log_from_origin
from osm_gym.engine.rules import RULE_NAMES
from osm_gym.evaluation.cases import Case, each_graph, graph_and_rules, labelled, make_case, varied_cases
from osm_gym.evaluation.log_fit import fitted
from osm_gym.evaluation.players.making import change_record, make_players
from osm_gym.evaluation.policy_selection import Selection, select_policies, source_digest
from osm_gym.evaluation.results.record import Cell, GraphRecord, PolicyRecord, Record, Settings, SuiteRecord
from osm_gym.evaluation.suite_cases import suite_cases, suite_record
from osm_gym.evaluation.sweep import Sweep
from osm_gym.evaluation.trace import Play
from osm_gym.graphs.loading import load_graph
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.registry import parse_source
from osm_gym.suites.named import SUITES
from osm_gym.support.errors import InputError, check_choice
from osm_gym.support.version import __version__

Changes = dict[str, Any]  # Arguments of `compare`.
_SETTINGS = [field.name for field in dataclasses.fields(Settings)]


def _suite_rules(graph: GraphRecord) -> Changes:
    """Recover the rules that were objects, if the graph is a suite's test problem that played under its own rules."""
    suite, _, name = (graph.origin or {}).get("source", "").partition("/")
    if not graph.objects or suite not in SUITES or SUITES[suite].absent():
        return {}
    for instance in SUITES[suite].instances():
        if instance.name == name and instance.problem().arrivals.fingerprint == graph.arrivals_digest:
            return {rule: getattr(instance.rules, rule) for rule in graph.objects if rule != "reference"}
    return {}


def _unstored_rules(graph: GraphRecord) -> list[str]:
    """Return the names of the rules that were objects, and that neither a suite nor a log file can give back."""
    known = [*_suite_rules(graph), *(["arrivals"] if graph.log and graph.log.origin else [])]
    return [name for name in graph.objects if name not in known]


def _not_stored(argument: str) -> InputError:
    return InputError(f"A result stores names and paths, not objects. Pass {argument}=... to rerun.")


def unstored(record: Record) -> list[str]:
    """Return the names of the arguments of `compare` that were objects, which a result does not store."""
    absent = ["policies" for policy in record.policies if not policy.source]
    for graph in () if record.suites else record.graphs:
        absent += [] if graph.origin else ["graph"]
        absent += _unstored_rules(graph)
    return list(dict.fromkeys(absent))


def _changed(what: object, argument: str) -> InputError:
    return InputError(f"{what} has changed since this result. Pass {argument}=... to rerun with it anyway.")


def _case(given: Any, stored: GraphRecord, log: ArrivalLog | None, changes: Changes, jobs: int | None) -> Case:
    """Rebuild one stored case with the changes, and raise an error if its files have changed unasked."""
    fit = stored.log.fit if stored.log else None
    source, own = graph_and_rules(given)
    changes = changes | own
    if missing := [name for name in _unstored_rules(stored) if name not in changes]:
        raise _not_stored(missing[0])
    rules = stored.rules | _suite_rules(stored) | {name: changes[name] for name in RULE_NAMES if name in changes} | own
    if log and "arrivals" not in changes:
        rules["arrivals"] = log
    elif log and fit:  # New arrivals are played on the rates that were fitted to the old log.
        source = fitted(load_graph(source), log, fit)
        fit = None
    case = make_case(source, rules, changes.get("episodes", stored.episodes), jobs, fit)
    is_comparable = stored.arrivals_digest and not {"graph", "vary", "arrivals", "true_rates"} & set(changes)
    if is_comparable and case.problem.arrivals.fingerprint != stored.arrivals_digest:
        raise _changed("The log", "arrivals") if stored.log else _changed(rules["true_rates"], "true_rates")
    if not {"graph", "vary"} & set(changes) and case.problem.graph.fingerprint != stored.fingerprint:
        name = (stored.origin or {})["source"]
        raise _changed(f"{name}, or the log that its rates were fitted to," if fit else name, "graph")
    return case


def _shared(graphs: list[GraphRecord]) -> GraphRecord:
    """Return the first graph's record, with only the rules that all the graphs share."""
    first = graphs[0]
    rules = {name: rule for name, rule in first.rules.items() if all(one.rules[name] == rule for one in graphs)}
    objects = [name for name in first.objects if name in rules]
    return dataclasses.replace(first, rules=rules, objects=objects, log=first.log if "arrivals" in rules else None)


def _stored_graph(stored: GraphRecord) -> TypeGraph:
    """Load a result's graph again. If it had no budgets, a column called `budget` is left unused, as it was then."""
    origin = stored.origin or {}
    try:
        graph = load_graph(**origin)
        if graph.budgets is None or stored.budgets:
            return graph
    except InputError as error:
        if stored.budgets or "budget" not in str(error).replace(origin["source"], ""):
            raise
    origin = origin | {"columns": {**origin.get("columns", {}), "budget": None}}
    return load_graph(**origin)


def _source(graph: GraphRecord) -> Any:
    """Return a stored graph as `compare` takes it. A spec stays text, so that its options can vary."""
    loaded = _stored_graph(graph)
    origin = loaded.origin or {}
    return origin["source"] if len(origin) == 1 else loaded


def _graph_cases(record: Record, changes: Changes, jobs: int | None) -> list[Case]:
    read_once = functools.cache(lambda origin: log_from_origin(json.loads(origin)))

    def make(source: Any, stored: GraphRecord) -> Case:
        origin = stored.log.origin if stored.log and (stored.log.fit or "arrivals" not in changes) else None
        if origin and stored.log and stored.log.literal:
            origin = origin | {"literal": True}
        return _case(source, stored, read_once(json.dumps(origin)) if origin else None, changes, jobs)

    graphs = record.graphs
    varied = graphs[0].varied
    if varied and varied.name in changes and "vary" not in changes:
        raise InputError(f"This result varies {varied.name}. For other values, pass vary={{{varied.name!r}: [...]}}.")
    if not {"graph", "vary"} & set(changes):
        cases = [(make(_stored_graph(one), one), one.varied) for one in graphs]
        return [labelled(case, own) if own else case for case, own in cases]
    vary = changes.get("vary", varied and {varied.name: [one.varied and one.varied.value for one in graphs]})
    graphs = [one for one in graphs if str(one.varied) == str(varied)]  # Each graph once, at the first value.
    sources = each_graph(changes["graph"]) if "graph" in changes else list(map(_source, graphs))
    has_own_rules = any(graph_and_rules(source)[1] for source in sources)
    stored = graphs if len(sources) == len(graphs) and not has_own_rules else [_shared(graphs)] * len(sources)
    return varied_cases(sources, vary, lambda at, source: make(source, stored[at]))


def _suite_cases(suites: list[SuiteRecord], changes: Changes, jobs: int | None) -> list[Case]:
    if fixed := [name for name in ("graph", "vary", *RULE_NAMES) if name in changes]:
        raise InputError(f"A suite fixes its graphs and rules, so {fixed[0]} cannot change. Use compare for that.")
    for suite in suites:
        if not suite.absent and (now := suite_record(suite.name, None, None)).fingerprint != suite.fingerprint:
            cause = now.absent or "its problems differ from those of this result. Check the public data's files."
            raise InputError(f"{suite.name} cannot run again: {cause}")
    return [case for suite in suites for case in suite_cases(suite, jobs)]


def _check_file(policy: PolicyRecord) -> None:
    if policy.file_digest and source_digest(parse_source(policy.source or "")) not in (None, policy.file_digest):
        raise _changed(policy.source, "policies")


def _stored_selection(record: Record, cases: list[Case], same_graphs: bool, greedy: bool) -> Selection:
    """Make the stored policies again. If the graphs are the same, a policy meets only those that it met before."""
    groups: dict[str, list[Any]] = defaultdict(list)
    for policy in record.policies:
        _check_file(policy)
        groups[policy.group].append(policy.source)
    cases, players = select_policies(cases, groups, greedy=greedy, pooled=False)
    stored = {policy.group: policy for policy in record.policies}
    for player in players:
        old = stored[player.record.group]
        change_record(player, from_all=old.from_all, by_default=old.by_default)
    if same_graphs:
        group_of = {policy.name: policy.group for policy in record.policies}
        met = defaultdict(set)
        for graph, name in [(x.graph, x.policy) for x in record.cells] + [(x.graph, x.policy) for x in record.left_out]:
            met[graph].add(group_of.get(name))
        pairs = zip(cases, record.graphs, strict=True)
        cases = [dataclasses.replace(case, unsuited=set(groups) - met[graph.name]) for case, graph in pairs]
    return cases, players


def stored_play(record: Record, cell: Cell) -> Play:
    """Rebuild the `Play` of one cell of a loaded result. Only that cell's graph and policy need a name or a path."""
    graph = next(one for one in record.graphs if one.name == cell.graph)
    policy = next(one for one in record.policies if one.name == cell.policy)
    suites = [suite for suite in record.suites if suite.name == graph.suite]
    record = dataclasses.replace(record, graphs=[graph], policies=[policy], suites=suites)
    if missing := unstored(record):
        raise InputError(f"A saved result stores no objects. Call rerun({missing[0]}=...), and trace what it returns.")
    _check_file(policy)
    if suites:
        case = next(case for case in _suite_cases(suites, {}, None) if case.name == graph.name)
    else:
        (case,) = _graph_cases(record, {}, None)
    (player,) = make_players(str(policy.source), greedy=False)
    return Play(next(one for one in case.problems if cell.reference in (None, one.reference)), player, graph.seed)


def rerun_sweep(record: Record, changes: Changes, jobs: int | None) -> Sweep:
    """Return the sweep that repeats a stored result, with these arguments of `compare` changed."""
    for name in changes:
        check_choice("argument", name, ["graph", "policies", "episodes", "greedy", "vary", *_SETTINGS, *RULE_NAMES])
    if missing := [name for name in unstored(record) if name not in (*changes, *RULE_NAMES)]:
        raise _not_stored(missing[0])
    settings = dataclasses.replace(record.settings, **{name: changes[name] for name in _SETTINGS if name in changes})
    suites = [dataclasses.replace(suite, episodes=changes.get("episodes", suite.episodes)) for suite in record.suites]
    cases = _suite_cases(suites, changes, jobs) if suites else _graph_cases(record, changes, jobs)
    greedy = changes.get("greedy", False)
    if "policies" in changes:
        selection = select_policies(cases, changes["policies"], greedy=greedy, pooled=settings.pooled)
    else:
        selection = _stored_selection(record, cases, not {"graph", "vary"} & set(changes), greedy)
    groups = [player.record.group for player in selection[1]]
    if "focus" not in changes and settings.focus not in (None, *groups):
        raise InputError(f"This result's focus, {settings.focus}, is not among the policies. Pass focus=... or None.")
    if (release := record.versions.get("osm-gym")) != __version__:
        message = f"This result was made by osm-gym {release}, and this is {__version__}, so its figures may differ."
        warnings.warn(message, stacklevel=3)
    return Sweep(*selection, settings, suites)
