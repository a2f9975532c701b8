"""A summary as plain data: what `Result.rows` holds and `--json` prints."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np

from osm_gym.evaluation.results.record import POOLED, GraphRecord, Record
from osm_gym.evaluation.results.summary import BASELINES, Line, Section, Summary

# This is separate from the saved file's format. A new field does not raise it.
_SUMMARY_FORMAT = 1


def shared_rules(graphs: list[GraphRecord]) -> dict[str, Any]:
    """Return the number of episodes and each rule, with None for any on which the graphs differ."""
    each = [{"episodes": graph.episodes, **graph.rules} for graph in graphs]
    return {name: value if all(own[name] == value for own in each) else None for name, value in each[0].items()}


def _varied(section: Section) -> dict[str, Any]:
    varied = section.graphs[0].varied
    return {"vary": varied and varied.name, "value": varied and varied.value}


def _suite_and_part(section: Section) -> dict[str, str | None]:
    first = section.graphs[0]
    return {"suite": first.suite, "part": None if section.name == first.suite else first.part}


def _row(section: Section, line: Line, reference: str) -> dict[str, Any]:
    graphs = section.graphs
    ceiling = section.ceiling
    worst_graph, worst_ratio = line.worst if section.pooled else (None, None)
    return {
        "graph": POOLED if section.pooled else section.name,
        "policy": line.policy.group,
        "reference": reference,
        "uses_reference": line.reference is not None,
        "episodes": sum(graph.episodes for graph in graphs),
        "training_seeds": len(line.runs[0]),
        "mean_reward": float(np.mean([rewards.mean() for rewards in line.rewards])),
        "mean_optimum": float(np.mean([graph.optima.mean() for graph in graphs])),
        "ratio": line.ratio.value,
        "ci95": [line.ratio.low, line.ratio.high],
        "mean_skips": line.mean_skips,
        "illegal_actions": line.illegal_actions,
        "mean_ratio": line.mean_ratio,
        "proven_ratio": line.proven_ratio,
        "ceiling": ceiling and ceiling.value,
        "ceiling_ci95": ceiling and [ceiling.low, ceiling.high],
        "overruled": line.overruled,
        "extension": next(iter(line.extensions), None),
        "caution": line.ratio.caution,
        "fitted_on_played": any(graph.log and graph.log.fitted_on_played for graph in graphs),
        "unknown_type_arrivals": sum(graph.log.strangers for graph in graphs if graph.log),
        **_suite_and_part(section),
        "graphs": len(graphs),
        "worst_graph": worst_graph,
        "worst_ratio": worst_ratio,
        "optimum": "exact" if section.exact else "bound",
        **_varied(section),
        "seed": None if section.pooled else graphs[0].seed,
        "input_caution": " ".join(section.input_cautions) or None,
    }


def rows(sections: Iterable[Section]) -> list[dict[str, Any]]:
    """Return a row for each section, policy and reference. A policy that uses no reference is repeated under each."""
    return [
        _row(section, line, reference)
        for section in sections
        for line in section.lines
        for reference in ([line.reference] if line.reference else section.graphs[0].rules["reference"])
    ]


def _lists_every_lead(section: Section, line: Line) -> bool:
    """Tell whether a line's lead over every other is listed, and not only those over the two baselines."""
    return line in section.focused or (
        line in section.contenders if section.pooled else not section.suits_paper_policies
    )


def _comparisons(sections: Iterable[Section]) -> list[dict[str, Any]]:
    return [
        {
            "graph": POOLED if section.pooled else section.name,
            "policy": line.policy.group,
            "reference": line.reference,
            "baseline": other.policy.source if other.rule in BASELINES else other.policy.group,
            "baseline_reference": other.reference,
            "difference": (difference := section.difference(line, other)).value,
            "interval": [difference.low, difference.high],
            "beyond_noise": difference.significant,
            "caution": difference.caution,
            **_suite_and_part(section),
            **_varied(section),
            "corrected": difference.corrected,
            "weeks_won": difference.weeks_won,
            "weeks": difference.weeks,
        }
        for section in sections
        for line in section.lines
        for other in section.lines
        if other is not line
        if other.rule in BASELINES or _lists_every_lead(section, line)
    ]


def _settings(record: Record) -> dict[str, Any]:
    rules = shared_rules(record.graphs)
    rules["references"] = rules.pop("reference")
    return rules | dataclasses.asdict(record.settings)


def brief_document(summary: Summary) -> dict[str, Any]:
    """Return the document that `--json` prints. It has no timings, so equal runs print equal bytes."""
    record = summary.record
    # A graph whose episodes were not saved is left out: such rows would be most of the file.
    sections = [one for one in summary.sections if one.pooled or one.graphs[0].has_episodes]
    return {
        "format": _SUMMARY_FORMAT,
        "kind": "osm-gym result",
        "settings": _settings(record),
        "results": rows(sections),
        "comparisons": _comparisons(sections),
        "parts": {"results": rows(summary.parts.values()), "comparisons": _comparisons(summary.parts.values())},
        "left_out": [dataclasses.asdict(omission) for omission in record.left_out],
        "suites": [dataclasses.asdict(suite) for suite in record.suites],
    }
