"""The command line that reproduces a result."""

import shlex

from osm_gym.engine.policy import GREEDY_SUFFIX
from osm_gym.evaluation.record import Record


def policy_groups(record: Record) -> dict[str | None, list[str | None]]:
    """The sources of each row. Where "all" left a policy out, one key None stands for all that it stood for."""
    groups: dict[str | None, list[str | None]] = {}
    for policy in record.policies:
        if policy.from_all and record.left_out:
            groups[None] = ["all" + GREEDY_SUFFIX * policy.name.endswith(GREEDY_SUFFIX)]
        else:
            groups.setdefault(policy.group, []).append(policy.source)
    return groups


def _graph_flags(origin: dict[str, object]) -> tuple[str, ...]:
    flags = [] if "mirror" not in origin else ["--mirror" if origin["mirror"] else "--no-mirror"]
    flags += ["--ignore-weights"] * ("ignore_weights" in origin)
    return (
        *flags,
        *(word for name in ("rates", "encoding") if name in origin for word in (f"--{name}", str(origin[name]))),
    )


def reproducing_command(record: Record) -> str:
    """What only Python can supply stands in it as a placeholder."""
    settings, groups = record.settings, policy_groups(record)
    words = []
    for name, sources in groups.items():
        joined = ",".join(source or "<POLICY>" for source in sources)
        words += ["-p", joined if name in (None, joined) else f"{name}={joined}"]
    words += ["--episodes", str(settings.episodes), "--seed", str(settings.seed), "--arrivals", settings.arrivals]
    words += [word for reference in settings.references for word in ("--reference", reference)]
    words += ["--ties", settings.ties] + ["--no-free-disposal"] * (not settings.free_disposal)
    by_flags: dict[tuple[str, ...], list[str]] = {}
    for graph in record.graphs:
        by_flags.setdefault(_graph_flags(graph.origin or {}), []).append(
            graph.origin["source"] if graph.origin else "<GRAPH>"
        )
    commands = [shlex.join(["osm-gym", "compare", *graphs, *flags, *words]) for flags, graphs in by_flags.items()]
    return "\n".join(commands)


def unstored(record: Record) -> list[str]:
    """The arguments of `compare` that were objects, which a result does not store."""
    absent = {
        "graph": not all(graph.origin for graph in record.graphs),
        "policies": not all(policy.source for policy in record.policies),
        "reference": "matrix" in record.settings.references,
        "arrivals": record.settings.arrivals == "replay",
    }
    return [name for name in absent if absent[name]]
