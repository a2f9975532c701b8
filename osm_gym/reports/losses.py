"""The tables of why policies lose and whom they serve, and a log's figures in the user's own units."""

from typing import NamedTuple

import numpy as np

from osm_gym.evaluation.results.record import Decision, GraphRecord, TypesRecord
from osm_gym.evaluation.results.summary import Line, Section
from osm_gym.reports import wording
from osm_gym.support.arrays import Floats
from osm_gym.support.text import counted, shorten

_NAMED = 3
_MAX_ROWS = 2_000
_MAX_COLUMNS = 12
_ENOUGH_ARRIVALS = 20  # With fewer, a type's share served is mostly luck.


class LossTable(NamedTuple):
    title: str
    note: str
    rows: list[list[str]]  # The first row is the header.
    folded: bool = False  # Whether it is so long that the page shows it only on a click.


def _only_graph(section: Section) -> GraphRecord | None:
    return section.graphs[0] if len(section.graphs) == 1 else None


def _period(graph: GraphRecord) -> str:
    """Name the time that figures are given for, after the word "per". It is an episode, or a day of a long one."""
    if graph.log and graph.log.by_day:
        return "day"
    return "hour" if graph.log and graph.log.episode_seconds == 3_600 else "episode"


def _number(value: float) -> str:
    return f"{value:,.1f}" if 10 <= value < 1e12 else f"{value:.3g}"


def _per_period(graph: GraphRecord, value: float) -> str:
    """Write a mean per episode as one per `_period`."""
    return _number(value / graph.log.days_per_episode if graph.log else value)


def _served(line: Line) -> Floats:
    return np.mean([cell.served for cell in line.cells], axis=0)


def _largest(graph: GraphRecord, labels: list[str], values: Floats) -> list[list[str]]:
    """Return a row of a label and a value for each of the few largest values. Zeros are left out."""
    named = [at for at in np.argsort(-values, kind="stable")[:_NAMED] if values[at] > 1e-9 * values.max()]
    return [[shorten(labels[at], 40), _per_period(graph, values[at])] for at in named]


def _place_title(graph: GraphRecord) -> str:
    return f"Value per {_period(graph)} of one more {graph.model.resource}"


def _place_header(graph: GraphRecord) -> list[str]:
    return ["at vertex", "rise in the optimum" if graph.exact else "rise in the bound, at most"]


def headline(section: Section) -> str | None:
    """Name the policy that earns most on a log, with its reward. Return None if the section is not one log."""
    graph = _only_graph(section)
    if graph is None or graph.log is None:
        return None
    best = section.ranked[0]
    reward = _per_period(graph, best.rewards[0].mean())
    return f"{best.label} earns the most on {section.name}: {reward} per {_period(graph)}"


def opening(section: Section) -> list[str]:
    """Say what the best policy and greedy served and earned on a log. A section that is not one log gets nothing."""
    graph = _only_graph(section)
    if graph is None or graph.log is None:
        return []
    best = section.ranked[0]
    earned = [
        f"{line.label} served {_per_period(graph, graph.mean_arrivals - line.mean_skips)} for a reward of "
        f"{_per_period(graph, line.rewards[0].mean())}"
        for line in dict.fromkeys([best, section.baseline("greedy") or best])
    ]
    said = [
        f"Of {_per_period(graph, graph.mean_arrivals)} requests per {_period(graph)}, {', and '.join(earned)}.",
        f"The offline optimum is {'' if graph.exact else 'at most '}{_per_period(graph, graph.optima.mean())}.",
    ]
    if graph.rules["free_disposal"]:
        said.append("With free disposal, a request counts as served even if a better one displaced it.")
    # The record has only the graph's own mean, which says nothing of a log's durations unless it was fitted to them.
    plays_other_durations = graph.fleet and graph.fleet.logged_durations and not (graph.log and graph.log.fit)
    if not plays_other_durations and (trip := wording.mean_trip(graph)):
        said.append(f"The mean trip takes {trip}.")
    return [" ".join(said)]


def log_tables(section: Section) -> list[LossTable]:
    """Make a log's two short tables: the types that go unserved most, and where more capacity would pay most."""
    graph = _only_graph(section)
    if graph is None or graph.log is None:
        return []
    tables = []
    if graph.types:
        best = section.ranked[0]
        unserved = np.append(graph.types.arrived - _served(best), graph.log.strangers / graph.episodes)
        rows = _largest(graph, [*graph.types.labels, "(not in the graph)"], unserved) or [["(all)", "0"]]
        note = f"The types that {best.label} leaves unserved most often."
        tables.append(LossTable(f"Unserved requests per {_period(graph)}", note, [["type", "unserved"], *rows]))
    if graph.log.vertices:
        rows = _largest(graph, graph.log.vertices, graph.log.place_values) or [["(any)", "0"]]
        note = "The vertices where it would add most, with hindsight."
        tables.append(LossTable(_place_title(graph), note, [_place_header(graph), *rows]))
    return tables


def _worst_served(types: TypesRecord, line: Line) -> str:
    """Name the few types of which a policy serves the smallest share, with those shares."""
    counts = types.arrived * types.episodes * types.has_neighbours
    eligible = np.flatnonzero(counts >= max(min(_ENOUGH_ARRIVALS, counts.max()), 0.5))
    shares = _served(line)[eligible] / types.arrived[eligible]
    worst = [at for at in np.argsort(shares, kind="stable")[:_NAMED] if shares[at] < 1]
    return ", ".join(f"{shorten(types.labels[eligible[at]], 30)} ({shares[at]:.0%})" for at in worst)


def _causes(section: Section, graph: GraphRecord) -> LossTable:
    rows = [["policy"]] + [[wording.marked(line)] for line in section.ranked]
    notes = []
    if not graph.model.has_regrets:
        notes.append(f"On {graph.model.name}, the loss is not split by decision.")
    elif not graph.exact:
        notes.append("The optimum is only bounded, so the loss is not split by decision.")
    if loss := section.lines[0].cells[0].loss:
        notes.append(
            "The loss is the sum of the decisions' regrets: how far each lowered the best total still within reach. "
            "A wrong match went to the wrong neighbour, or should have been a skip. "
            f"Losses are means over {wording.first_episodes(loss.episodes)}."
        )
        rows[0] += [f"loss per {_period(graph)}", "from skips", "from wrong matches"]
        for row, line in zip(rows[1:], section.ranked, strict=True):
            parts = np.mean([[cell.loss.skips, cell.loss.matches] for cell in line.cells if cell.loss], axis=0)
            row += (_per_period(graph, part) for part in (parts.sum(), *parts))
    if graph.types:
        notes.append("Types that have no neighbours or rarely arrive are not counted as least served.")
        rows[0].append("least-served types (share served)")
        for row, line in zip(rows[1:], section.ranked, strict=True):
            row.append(_worst_served(graph.types, line))
    title = "Why each policy loses" if loss else "Which types each policy serves least"
    return LossTable(title, " ".join(notes), rows if len(rows[0]) > 1 else [])


def _decision_row(graph: GraphRecord, one: Decision) -> list[str]:
    days = graph.log.episode_days if graph.log else 1
    day, minutes = divmod(min(round(one.time * days * 1_440), days * 1_440 - 1), 1_440)
    clock = f"day {day + 1}, " * (days > 1) + f"{minutes // 60:02}:{minutes % 60:02}"
    time = clock if _period(graph) == "day" else f"{one.time:.3f}"
    choices = ["(skip)" if vertex is None else vertex for vertex in (one.choice, one.hindsight)]
    return [str(one.arrival), time, one.type, *choices, _number(one.regret), one.reasons]


def _costliest(section: Section, graph: GraphRecord) -> LossTable:
    losses = [(line.label, loss) for line in section.ranked if (loss := line.cells[0].loss)]
    rows = [[label, *_decision_row(graph, one)] for label, loss in losses for one in loss.costliest]
    number = losses[0][1].episode if losses else 0
    if all(loss.from_state for _, loss in losses):
        best, note = (
            "best choice",
            "The best choice has no regret, given the policy's earlier choices and what came later.",
        )
    else:
        best, note = (
            "optimum's choice",
            "The optimum's choice ignores the policy's earlier ones, so it too can have regret.",
        )
    header = ["policy", "arrival", "time", "type", "choice", best, "regret", "the policy's reasons"]
    return LossTable(
        f"The costliest decisions of episode {number}" + (f" ({graph.log.episode_names[number]})" if graph.log else ""),
        f"{note} The reasons are the policy's figures for its best neighbours. "
        "In Python, result.trace gives every decision.",
        [header, *rows],
    )


def _shares(section: Section, graph: GraphRecord, types: TypesRecord) -> LossTable:
    lines = section.ranked[:_MAX_COLUMNS]
    served = np.array([_served(line) for line in lines]).T
    came = [at for at in np.argsort(served[:, 0] - types.arrived, kind="stable") if types.arrived[at]]
    rows = [
        [
            types.labels[at],
            _per_period(graph, types.arrived[at]),
            *(f"{one / types.arrived[at]:.0%}" for one in served[at]),
        ]
        for at in came[:_MAX_ROWS]
    ]
    note = f"Means over {counted(types.episodes, 'episode')}. The types with the most unserved requests come first."
    if len(lines) < len(section.lines):
        note += f" These are the best {len(lines)} policies, and the saved .json has all."
    header = ["type", f"arrivals per {_period(graph)}", *(line.label for line in lines)]
    return LossTable("Share of requests served, by type", note + _cut(len(came)), [header, *rows], folded=True)


def _cut(count: int) -> str:
    return f" The saved .json has all {count:,}." if count > _MAX_ROWS else ""


def loss_tables(section: Section) -> list[LossTable]:
    """Make the tables that explain the losses on one graph. A pool gets none, and empty tables are left out."""
    graph = _only_graph(section)
    if graph is None:
        return []
    tables = [_causes(section, graph), _costliest(section, graph)]
    if graph.types:
        tables.append(_shares(section, graph, graph.types))
    if (log := graph.log) and log.vertices:
        order = np.argsort(-log.place_values, kind="stable")
        rows = [[log.vertices[at], _per_period(graph, log.place_values[at])] for at in order[:_MAX_ROWS]]
        note = "Each figure is for adding to that vertex alone, so the figures cannot be summed." + _cut(len(order))
        title = f"{_place_title(graph)}, at every vertex"
        tables.append(LossTable(title, note, [_place_header(graph), *rows], folded=True))
    return [table for table in tables if table.rows[1:]]
