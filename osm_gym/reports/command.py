"""The command lines that reproduce a result. An object that was made in Python appears in them as a placeholder."""

import re
import shlex
from collections import defaultdict

from osm_gym.engine.rules import DEFAULT_RULES, RULE_NAMES
from osm_gym.evaluation.results.record import GraphRecord, LogRecord
from osm_gym.evaluation.results.summary import Section, Summary
from osm_gym.graphs.generated.specs import expand_seeds
from osm_gym.graphs.options import origin_flags

_LOG_FLAGS = {name: f"{name}-column" for name in ("time", "type", "episode", "destination", "duration", "end")}
_LOG_FLAGS |= {"sheet": "log-sheet", "encoding": "log-encoding"}
_LOG_FLAGS |= {name: name for name in ("since", "until", "skip_bad_rows", "skip_empty_days")}
_LOG_FLAGS |= {name: name for name in ("duration_unit", "episode_days", "timezone")}
_SEED = re.compile(r"(?<=[:,]seed=)\d+")


def _policy_flags(section: Section) -> list[str]:
    """Name the policies that ran, and the focus if it is one of them, since any other name is an error."""
    words = []
    for line in {line.policy.group: line for line in section.lines}.values():
        joined = ",".join(member.source or "<POLICY>" for member in line.members)
        words += ["-p", joined if line.policy.group == joined else f"{line.policy.group}={joined}"]
    return words + as_flags({"focus": section.focus if section.focused else None})


def as_flags(values: dict[str, object]) -> list[str]:
    """Convert values to command-line flags. None gives no flag, and a list repeats its flag."""
    words = []
    for name, value in values.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        elif value is not None:
            for one in value if isinstance(value, list) else [value]:
                words += [f"--{flag}", str(one)]
    return words


def _log_flags(log: LogRecord) -> list[str]:
    origin = log.origin
    if origin is None or "part" in origin:
        return ["--arrival-log", "<LOG>"]
    values = {"arrival-log": origin.get("source")}
    for name, flag in _LOG_FLAGS.items():
        value = origin.get(name)
        values[flag] = ",".join(map(str, value)) if isinstance(value, list) else value
    if origin.get("day_first") is not None:
        values["day-first" if origin["day_first"] else "month-first"] = True
    fit = as_flags({"fit-until": log.fit.until, "periods": log.fit.periods}) if log.fit else ["--no-fit"]
    return as_flags(values) + (fit or ["--fit"])


def _rule_flags(graph: GraphRecord) -> list[str]:
    """Return the flags for a graph's log or episodes, and for each rule that differs from its default."""
    rules = graph.rules | {name: f"<{name.upper()}>" for name in graph.objects}
    changed = {name: value for name, value in rules.items() if value != getattr(DEFAULT_RULES, name)}
    if graph.varied:
        changed.pop(graph.varied.name, None)
    changed |= dict.fromkeys(graph.model.fixed_rules)
    if graph.log:
        return _log_flags(graph.log) + as_flags(changed | {"arrivals": None})
    return as_flags({"episodes": graph.episodes} | changed)


def _with_ranges(sources: list[str]) -> list[str]:
    """Join three or more specs with consecutive seeds into one, as in seed=0..49."""
    runs: list[list[str]] = []
    for source in sources:
        if runs and source != runs[-1][-1] and source == _SEED.sub(lambda seed: str(int(seed[0]) + 1), runs[-1][-1]):
            runs[-1].append(source)
        else:
            runs.append([source])
    short = []
    for run in runs:
        spec = _SEED.sub(rf"\g<0>..{_SEED.findall(run[-1])[0]}", run[0]) if len(run) > 2 else run[0]
        short += [spec] if len(run) > 2 and expand_seeds(spec) == run else run
    return short


def _benchmark_commands(summary: Summary) -> list[list[str]]:
    settings = summary.record.settings
    commands = []
    for suite in summary.record.suites:
        if section := summary.pools.get(suite.name):
            sizes = as_flags({"seed": settings.seed, "graphs": suite.graphs, "episodes": suite.episodes})
            ceiling = [] if settings.ceiling else ["--no-ceiling"]
            commands.append(["benchmark", suite.name, "--no-baselines", *_policy_flags(section), *sizes, *ceiling])
    return commands


def _graph_words(graphs: list[GraphRecord]) -> list[str]:
    sources = [graph.origin["source"] if graph.origin else "<GRAPH>" for graph in graphs]
    varied = [graph.varied for graph in graphs if graph.varied]
    if not varied:
        return _with_ranges(sources)
    once = {
        one.position: own if one.name in RULE_NAMES else one.series for one, own in zip(varied, sources, strict=True)
    }
    values = ",".join(dict.fromkeys(str(one.value) for one in varied))
    return [*_with_ranges(list(once.values())), "--vary", f"{varied[0].name}={values}"]


def _compare_commands(summary: Summary) -> list[list[str]]:
    settings = summary.record.settings
    shared = as_flags({"seed": settings.seed, "pooled": settings.pooled or None, "ceiling": settings.ceiling or None})
    by_flags = defaultdict(list)
    for section in summary.shown:
        policies = _policy_flags(section)
        for graph in section.graphs:
            by_flags[*origin_flags(graph.origin or {}), *policies, *_rule_flags(graph), *shared].append(graph)
    return [["compare", *_graph_words(graphs), *flags] for flags, graphs in by_flags.items()]


def reproducing_commands(summary: Summary) -> list[str]:
    commands = _benchmark_commands(summary) if summary.record.suites else _compare_commands(summary)
    return [shlex.join(["osm-gym", *words]) for words in commands]
