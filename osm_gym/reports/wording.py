"""How figures, marks and names are written, in every format."""

from osm_gym.evaluation.results.record import HANDED_OVER, POOLED, CeilingRecord, GraphRecord
from osm_gym.evaluation.results.sampling import NOT_SIGNIFICANT, Finding
from osm_gym.evaluation.results.summary import Line, Section, Summary
from osm_gym.support.text import counted

OUTSIDE = "†"
REPLACED = "‡"
POLICY_MARKS = {OUTSIDE: "runs outside its assumptions", REPLACED: "lost a trial, and plays as another"}
CAUTION = "?"
INSIGNIFICANT = "~"
CEILING = "(ceiling)"
NO_CEILING = "unknown"
TO_A_BOUND = "(ratio to a bound)"
_MIN_MARGIN = 1e-4  # The last digit shown. A margin of 0.0000 would claim to be exact.
_TIME_UNITS = {"day": 86_400, "hour": 3_600, "minute": 60}


def amount(value: float) -> str:
    return f"{value:,.2f}" if 100 <= value < 1e12 else f"{value:.6g}"


def with_mark(text: str, mark: str, applies: object) -> str:
    return f"{text} {mark}" if applies else text


def margin(finding: Finding) -> float:
    return max(finding.high - finding.value, finding.value - finding.low, _MIN_MARGIN)


def margin_text(finding: Finding) -> str:
    return with_mark(f" ± {margin(finding):.4f}", CAUTION, finding.caution) if finding.has_interval else ""


def ratio_text(finding: Finding) -> str:
    return f"{finding.value:.4f}{margin_text(finding)}"


def difference_text(finding: Finding) -> str:
    return f"{finding.value:+.4f}{margin_text(finding)}"


def ceiling_finding(section: Section, ceiling: CeilingRecord) -> Finding:
    value, low, high = ceiling.value, ceiling.low, ceiling.high
    return Finding(value, low, high, section.sampling.caution, low < high and (low, high) != (0, 1))


def ceiling_text(section: Section) -> str:
    return ratio_text(ceiling_finding(section, section.ceiling)) if section.ceiling else NO_CEILING


def extension_mark(extension: str) -> str:
    return REPLACED if extension.endswith(HANDED_OVER) else OUTSIDE


def marks(*lines: Line) -> str:
    """Return those of `POLICY_MARKS` that apply to any of these lines."""
    return "".join(sorted({extension_mark(extension) for line in lines for extension in line.extensions}))


def used_marks(sections: list[Section]) -> dict[str, str]:
    """Return the meaning of each mark that a policy has in these sections."""
    return {mark: POLICY_MARKS[mark] for mark in marks(*(line for section in sections for line in section.lines))}


def marked(line: Line) -> str:
    """Return a line's label, followed by its marks."""
    return with_mark(line.label, marks(line), line.extensions)


def with_seeds(text: str, line: Line) -> str:
    """Add the number of training seeds to the name of a line that has several."""
    return with_mark(text, f"({len(line.members)} seeds)", len(line.members) > 1)


def is_insignificant(difference: Finding) -> bool:
    """Tell whether a lead has a trustworthy interval that includes zero."""
    return difference.verdict == NOT_SIGNIFICANT and not difference.caution


def weeks_won(difference: Finding, form: str = ", {}") -> str:
    """Write how many of a log's weeks a lead won, within `form`. Without weeks there is nothing to write."""
    return form.format(f"won {difference.weeks_won} of {counted(difference.weeks, 'week')}") if difference.weeks else ""


def lead(section: Section, line: Line, other: Line) -> str:
    """Write a line's lead over another, with a mark if it is not significant."""
    if other is line:
        return ""
    difference = section.difference(line, other)
    text = with_mark(difference_text(difference), INSIGNIFICANT, is_insignificant(difference))
    return text + weeks_won(difference, " ({})")


def first_episodes(count: int) -> str:
    return "the first episode" if count == 1 else f"the first {count:,} episodes"


def section_noun(summary: Summary) -> str:
    """Name what each section of a report is."""
    return "suite" if summary.record.suites else "setting" if summary.series() else "graph"


def title(section: Section) -> str:
    """Name a section within a sentence. A pool that is not a suite is named by its number of graphs."""
    is_nameless = section.pooled and not section.graphs[0].suite
    pool = counted(len(section.graphs), "pooled graph") + section.name.removeprefix(POOLED)
    return pool if is_nameless else section.name


def optimum(section: Section) -> str:
    return "optimum" if section.exact else "bound on the optimum"


def column_title(section: Section) -> str:
    return section.name if section.exact else f"{section.name} {TO_A_BOUND}"


def _time_span(seconds: float) -> str:
    """Write a duration to about two digits, in the largest unit of which it holds at least two."""
    unit = next((name for name, length in _TIME_UNITS.items() if seconds >= 2 * length), "second")
    count = seconds / _TIME_UNITS.get(unit, 1)
    digits = f"{count:,.0f}" if count >= 10 else f"{count:.2g}"
    return f"{digits} {unit}" if digits == "1" else f"{digits} {unit}s"


def mean_trip(graph: GraphRecord) -> str | None:
    """Write a fleet's mean duration in clock time, as in "14 minutes". Return None unless it has a log with a clock."""
    log = graph.log
    if log is None or log.mean_duration is None:
        return None
    seconds = _TIME_UNITS["day"] if log.whole_days else log.episode_seconds
    return _time_span(log.mean_duration * seconds) if seconds else None


def description(graph: GraphRecord) -> str:
    """Return a graph's description, with a fleet's mean duration in clock time if its log has a clock."""
    if graph.log and (trip := mean_trip(graph)):
        return graph.description.replace(f"after {graph.log.mean_duration:.3g} episodes", f"after {trip}")
    return graph.description
