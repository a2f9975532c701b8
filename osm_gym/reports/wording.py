"""The figures and sentences that every format shares."""

from collections import Counter, defaultdict

from osm_gym.evaluation.lines import Finding, Line, Section
from osm_gym.evaluation.record import CeilingRecord, GraphRecord
from osm_gym.evaluation.rows import shared_rules
from osm_gym.evaluation.summary import Summary

OUTSIDE, ROUGH, WITHIN_NOISE = "†", "?", "~"
CEILING = "(ceiling)"
_LEAST_MARGIN = 1e-4  # The last digit shown. A margin of 0.0000 would claim to be exact.


def count(number: int, thing: str) -> str:
    return f"{number:,} {thing}" + "s" * (number != 1)


def amount(value: float) -> str:
    return f"{value:,.2f}" if 100 <= value < 1e12 else f"{value:.6g}"


def margin(finding: Finding) -> float:
    return max(finding.high - finding.value, finding.value - finding.low, _LEAST_MARGIN)


def margin_text(finding: Finding) -> str:
    return f" ± {margin(finding):.4f}" + f" {ROUGH}" * bool(finding.caution) if finding.has_interval else ""


def ratio_text(finding: Finding) -> str:
    return f"{finding.value:.4f}{margin_text(finding)}"


def difference_text(finding: Finding) -> str:
    return f"{finding.value:+.4f}{margin_text(finding)}"


def ceiling_finding(section: Section, ceiling: CeilingRecord) -> Finding:
    value, low, high = ceiling.value, ceiling.low, ceiling.high
    return Finding(value, low, high, section.sampling.caution, low < high and (low, high) != (0, 1))


def ceiling_text(section: Section) -> str:
    return ratio_text(ceiling_finding(section, section.ceiling)) if section.ceiling else "none below 1 known"


def marked(line: Line) -> str:
    return line.label + f" {OUTSIDE}" * bool(line.extension)


def lead(section: Section, line: Line, other: Line) -> str:
    """A line's lead over another, marked if noise could explain it."""
    if other is line:
        return ""
    difference = section.difference(line, other)
    is_noise = difference.verdict == "within noise" and not difference.caution
    return difference_text(difference) + f" {WITHIN_NOISE}" * is_noise


def title(section: Section) -> str:
    """For a sentence. A pool that is no suite has no name of its own."""
    return (
        f"{count(len(section.graphs), 'pooled graph')}"
        if section.pooled and not section.graphs[0].suite
        else section.name
    )


def size_text(section: Section) -> str:
    episodes = count(sum(graph.episodes for graph in section.graphs), "episode")
    return f"{count(len(section.graphs), 'graph')}, {episodes} in all, {rules_text(section.graphs)}"


def rules_text(graphs: list[GraphRecord]) -> str:
    """What the graphs share."""
    rules, parts = shared_rules(graphs), []
    if rules["arrivals"]:
        parts.append(
            {"log": "logged arrivals", "replay": "replayed arrivals"}.get(
                rules["arrivals"], f"{rules['arrivals']} arrivals"
            )
        )
    if rules["true_rates"]:
        parts.append(
            "true rates "
            + ("that the policies do not know" if "true_rates" in graphs[0].objects else f"from {rules['true_rates']}")
        )
    if rules["noise"]:
        parts.append(f"noise {rules['noise']:g}")
    if references := rules["reference"]:
        parts.append(
            f"reference {' and '.join(references)}" + f" ({rules['ties']} ties)" * ("monte-carlo" in references)
        )
    if rules["free_disposal"] is not None:
        parts.append("free disposal" if rules["free_disposal"] else "no disposal")
    return ", ".join(parts + ["rules that differ by graph"] * any(graph.rules != graphs[0].rules for graph in graphs))


def settings_text(summary: Summary) -> str:
    graphs = summary.record.graphs
    each = shared_rules(graphs)["episodes"]
    episodes = count(each or sum(graph.episodes for graph in graphs), "paired episode")
    episodes += " in all" if not each else " a graph" * bool(summary.pools and len(graphs) > 1)
    return f"{episodes}, seed {summary.record.settings.seed}, {rules_text(graphs)}"


def interval_text(summary: Summary) -> str:
    """What the intervals are taken over, and what they leave out."""
    units, parts = {section.sampling.unit for section in summary.shown}, []
    if "graph" in units:
        parts.append("A pooled ratio is the mean of the graphs' ratios, and its interval is over graphs and episodes.")
    if "week" in units:
        parts.append("On a log, intervals are over weeks.")
    if any("monte-carlo" in graph.rules["reference"] for graph in summary.record.graphs):
        parts.append("The Monte Carlo reference is one fixed sample, and its own noise is in no interval.")
    return " ".join(parts)


def method_text(summary: Summary, *, marks: bool = True) -> str:
    text = "A ratio is mean reward ÷ mean hindsight optimum, with a 95% interval. Leads are paired by episode"
    if (pairs := summary.shown[0].pairs) > 1:
        text += f", and corrected for all {pairs:,} pairs of policies (Bonferroni)"
    parts = [text + ".", interval_text(summary), marks * f"{WITHIN_NOISE} marks a lead within noise."]
    return " ".join(filter(None, parts))


def key_text(summary: Summary) -> str:
    """The marks that the tables use."""
    findings = [line.ratio for section in summary.shown for line in section.lines]
    findings += [
        section.difference(line, other)
        for section in summary.shown
        for line in section.lines
        for other in [*section.ranked[:1], *section.baselines.values()]
    ]
    keys = {
        f"{OUTSIDE} marks a policy that runs outside its assumptions.": any(
            line.extension for section in summary.shown for line in section.lines
        ),
        f"{ROUGH} marks an interval that cannot be trusted, because too few observations decide it.": any(
            finding.has_interval and finding.caution for finding in findings
        ),
    }
    return " ".join(key for key, used in keys.items() if used)


def cautions(section: Section) -> list[str]:
    """What a reader must know before trusting a section's figures."""
    said = [section.sampling.caution] if section.sampling.caution else []
    if any(graph.log and graph.log.fitted_on_played for graph in section.graphs):
        said.append(
            "The rates were fitted on the days that are played, so policies that read them have seen the future."
        )
    if not section.sampling.caution and (rare := [line.label for line in section.lines if line.ratio.caution]):
        said.append(f"Too few {section.sampling.unit}s lose anything to give a sound interval for {', '.join(rare)}.")
    return said


def all_cautions(summary: Summary) -> list[str]:
    """Each once, naming its sections unless it holds for all."""
    places = defaultdict(list)
    for section in summary.shown:
        for caution in cautions(section):
            places[caution].append(section.name)
    said = [
        text if len(names) == len(summary.shown) else f"{', '.join(names)}: {text}" for text, names in places.items()
    ]
    suites = summary.record.suites
    if any(suite.graphs or suite.episodes for suite in suites):
        said.append("The suites were not played at their own sizes, so these are not their standard figures.")
    said = [f"Caution: {text}" for text in said]
    return said + [f"Left out the suite {suite.name}: {suite.absent}" for suite in suites if suite.absent]


def _gap(section: Section, line: Line, other: Line) -> str:
    difference = section.difference(line, other)
    return f"{ratio_text(difference)} ({difference.verdict})"


def verdict(section: Section) -> str:
    best = section.ranked[0]
    clauses = [
        f"{name} by {_gap(section, best, other)}" for name, other in section.baselines.items() if other is not best
    ]
    leads = f" It leads {' and '.join(clauses)}." if clauses else ""
    left = (
        f" The ceiling leaves {max(section.ceiling.value - best.ratio.value, 0):.4f} to win." if section.ceiling else ""
    )
    return f"{best.label} has the highest ratio on {title(section)}, {ratio_text(best.ratio)}.{leads}{left}"


def standings(section: Section) -> list[str]:
    """On a suite: where the user's own policies stand among the baselines, and who is ahead of `learned`."""
    ranked, said = section.ranked, []
    if not section.graphs[0].suite or len(ranked) == 1:
        return []
    for place, line in enumerate(ranked):
        if line.policy.group == "learned":
            ahead = [f"{other.label} by {_gap(section, other, line)}" for other in ranked[:place]]
            said.append(f"Ahead of learned: {'; '.join(ahead)}." if ahead else "No policy is ahead of learned.")
        elif not line.policy.by_default and any(other.policy.by_default for other in ranked):
            gap = (
                f"behind {ranked[0].label} by {_gap(section, ranked[0], line)}"
                if place
                else f"ahead of {ranked[1].label} by {_gap(section, line, ranked[1])}"
            )
            said.append(f"{line.label} is number {place + 1} of {len(ranked)}, {gap}.")
    return said


def omissions(section: Section) -> list[str]:
    by_policy, by_reason = defaultdict(list), defaultdict(list)
    for omission in section.left_out:
        by_policy[omission.policy].append(omission.reason.removesuffix("."))
    for policy, reasons in by_policy.items():
        share = f"on {len(reasons)} of {len(section.graphs)} graphs, " * (len(reasons) < len(section.graphs))
        by_reason[share + reasons[0]].append(policy)
    return [f"Left out: {', '.join(names)} ({reason})." for reason, names in by_reason.items()]


def _ceiling_notes(section: Section) -> list[str]:
    notes = Counter((graph.ceiling is not None, graph.ceiling_note) for graph in section.graphs if graph.ceiling_note)
    said = []
    for (known, note), number in notes.most_common():
        where = f" on {number} of {len(section.graphs)} graphs" * (len(notes) > 1)
        said.append(f"{'Ceiling' if known else 'No ceiling below 1 is known'}{where}: {note}")
    return said


def notes(section: Section) -> list[str]:
    """The log, the ceiling, which policies were left out, and which were carried beyond their definitions."""
    logs = [f"Log {graph.log.description}." for graph in section.graphs if graph.log]
    extended: dict[str, dict[str, None]] = defaultdict(dict)
    for line in section.lines:
        if line.extension:
            extended[line.extension][line.policy.group] = None
    outside = [f"{OUTSIDE} Extended: {', '.join(names)} (it {how})." for how, names in extended.items()]
    return [*dict.fromkeys(logs), *_ceiling_notes(section), *omissions(section), *outside]


def warnings(summary: Summary) -> list[str]:
    """What goes to standard error when the table is not printed."""
    left_out = [f"Left out {one.policy} on {one.graph}: {one.reason}" for one in summary.record.left_out]
    graphs = summary.record.graphs
    strangers = [f"{graph.name}: {graph.log.description}" for graph in graphs if graph.log and graph.log.strangers]
    return [*left_out, *strangers, *all_cautions(summary)]
