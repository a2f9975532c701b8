"""The sentences that say what was found: verdicts, cautions, and notes under the tables."""

from collections import Counter, defaultdict

from osm_gym.evaluation.results.summary import Line, Section, Summary
from osm_gym.reports.wording import description, extension_mark, ratio_text, title, weeks_won


def cautions(section: Section) -> list[str]:
    """List what a reader must know before trusting a section's figures."""
    said = section.input_cautions + ([section.sampling.caution] if section.sampling.caution else [])
    if any(graph.log and graph.log.fitted_on_played for graph in section.graphs):
        said.append(
            "The rates were fitted on the days that are played, so policies that read them have seen the future."
        )
    labels = defaultdict(list)
    for line in section.lines:
        if line.ratio.caution != section.sampling.caution:
            labels[line.ratio.caution].append(line.label)
    return said + [f"{', '.join(names)}: {caution}" for caution, names in labels.items()]


def all_cautions(summary: Summary, sections: list[Section] | None = None) -> list[str]:
    """List the cautions of these sections, or of all. Each comes once, and names its sections unless it is for all."""
    sections = sections or summary.shown
    where = defaultdict(list)
    for section in sections:
        for caution in cautions(section):
            where[caution].append(section.name)
    said = [text if len(names) == len(sections) else f"{', '.join(names)}: {text}" for text, names in where.items()]
    suites = summary.record.suites
    if any(suite.graphs or suite.episodes for suite in suites):
        said.append("The suites were not played at their own sizes, so these are not their standard figures.")
    said = [f"Caution: {text}" for text in said]
    return said + [f"Left out the suite {suite.name}: {suite.absent}" for suite in suites if suite.absent]


def _gap(section: Section, line: Line, other: Line) -> str:
    difference = section.difference(line, other)
    return f"{ratio_text(difference)} ({difference.verdict}{weeks_won(difference)})"


def _gap_to_ceiling(section: Section) -> str:
    if section.ceiling is None:
        return ""
    if (gap := section.ceiling.value - section.ranked[0].ratio.value) > 0:
        return f" Its gap to the ceiling is {gap:.4f}."
    return " It is at the ceiling, which a policy can exceed only by chance."


def verdict(section: Section, leads: bool = True) -> str:
    """Name the best policy, with its ratio. Its leads follow, unless `leads` is false."""
    best = section.ranked[0]
    others = section.baselines if section.suits_paper_policies else {line.label: line for line in section.ranked[1:2]}
    if section.subject is not best:  # Of the best policy's leads, only that over the focus is corrected.
        others = {section.subject.label: section.subject}
    clauses = [f"{name} by {_gap(section, best, other)}" for name, other in others.items() if other is not best]
    sizes = f" It leads {' and '.join(clauses)}." if clauses and leads else ""
    opening = f"{best.label} has the highest ratio on {title(section)}, {ratio_text(best.ratio)}."
    return opening + sizes + _gap_to_ceiling(section)


def standings(section: Section) -> list[str]:
    """Say where the user's policies rank among a suite's baselines, and which policies are ahead of `learned`."""
    said = []
    for line in section.contenders if len(section.lines) > 1 else ():
        rank = section.ranked.index(line)
        rival = section.rival(line)
        if line.policy.group == "learned":
            ahead = [f"{other.label} by {_gap(section, other, line)}" for other in section.ranked[:rank]]
            said.append(f"Ahead of learned: {'; '.join(ahead)}." if ahead else "No policy is ahead of learned.")
        else:
            side, gap = ("behind", _gap(section, rival, line)) if rank else ("ahead of", _gap(section, line, rival))
            said.append(f"{line.label} is number {rank + 1} of {len(section.lines)}, {side} {rival.label} by {gap}.")
    return said


def omissions(section: Section) -> list[str]:
    """Say which policies were left out, grouped by the reason."""
    by_policy, by_reason = defaultdict(list), defaultdict(list)
    for omission in section.left_out:
        by_policy[omission.policy].append(omission.reason.removesuffix("."))
    for policy, reasons in by_policy.items():
        share = f"on {len(reasons)} of {len(section.graphs)} graphs, " if len(reasons) < len(section.graphs) else ""
        by_reason[share + reasons[0]].append(policy)
    return [f"Left out: {', '.join(names)} ({reason})." for reason, names in by_reason.items()]


def _ceiling_notes(section: Section) -> list[str]:
    notes = Counter((graph.ceiling is not None, graph.ceiling_note) for graph in section.graphs if graph.ceiling_note)
    said = []
    for (known, note), number in notes.most_common():
        where = f" on {number} of {len(section.graphs)} graphs" if len(notes) > 1 else ""
        counted = ", which count as 1" if section.ceiling else ""
        said.append(f"Ceiling{where}: {note}" if known else f"No ceiling below 1 is known{where}{counted}: {note}")
    return said


def _extension_notes(section: Section) -> list[str]:
    """Explain each policy's marks. In a pool, a note says on how many graphs it holds, unless it holds on all."""
    groups: dict[tuple[str, int], dict[str, None]] = defaultdict(dict)
    for line in section.lines:
        for how, count in line.extensions.items():
            groups[how, count][line.policy.group] = None
    said = []
    for (how, count), names in groups.items():
        where = f" (on {count} of {len(section.graphs)} graphs)" if count < len(section.graphs) else ""
        said.append(f"{extension_mark(how)} {', '.join(names)}{where}{': each' if len(names) > 1 else ''} {how}.")
    return said


def notes(section: Section) -> list[str]:
    """Write a table's notes: on the log, the ceiling, and the policies that were left out or have a mark."""
    logs = [f"Log {graph.log.description}." for graph in section.graphs if graph.log]
    logs += [
        f"Graph {graph.name}: {description(graph)}." for graph in section.graphs if "left out" in graph.description
    ]
    return [*dict.fromkeys(logs), *_ceiling_notes(section), *omissions(section), *_extension_notes(section)]


def warnings(summary: Summary) -> list[str]:
    """List the omissions and cautions to print on standard error, when JSON takes the place of the table."""
    left_out = [f"Left out {one.policy} on {one.graph}: {one.reason}" for one in summary.record.left_out]
    graphs = summary.record.graphs
    strangers = [f"{graph.name}: {graph.log.description}" for graph in graphs if graph.log and graph.log.strangers]
    return [*left_out, *strangers, *all_cautions(summary)]
