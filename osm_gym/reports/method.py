"""The sentences that say what was played, and how to read the tables."""

from osm_gym.evaluation.results.record import GraphRecord
from osm_gym.evaluation.results.rows import shared_rules
from osm_gym.evaluation.results.summary import Section, Summary
from osm_gym.reports.wording import CAUTION, INSIGNIFICANT, used_marks
from osm_gym.support.text import counted

_ARRIVALS = {
    "poisson": "Poisson arrivals",
    "log": "logged arrivals",
    "replay": "replayed arrivals",
    "function": "arrivals drawn by a function",
    "list": "arrivals from a list of episodes",
}


def size_text(section: Section) -> str:
    episodes = counted(sum(graph.episodes for graph in section.graphs), "episode")
    return f"{counted(len(section.graphs), 'graph')}, {episodes} in all, {rules_text(section.graphs)}"


def _differs(graphs: list[GraphRecord], rule: str) -> bool:
    return any(graph.rules.get(rule) != graphs[0].rules.get(rule) for graph in graphs)


def rules_text(graphs: list[GraphRecord]) -> str:
    """List the rules that the graphs share, and say so if they differ in any."""
    rules = shared_rules(graphs)
    parts = []
    if kind := rules["arrivals"]:
        parts.append(_ARRIVALS.get(kind, f"{kind} arrivals"))
    if rules["true_rates"]:
        source = "that the policies do not know" if "true_rates" in graphs[0].objects else f"from {rules['true_rates']}"
        parts.append(f"true rates {source}")
    if rules["noise"]:
        parts.append(f"noise {rules['noise']:g}")
    models = dict.fromkeys(graph.model for graph in graphs)
    for model in models:
        own = [graph for graph in graphs if graph.model is model]
        where = f" on {len(own):,} of {len(graphs):,} graphs" if len(models) > 1 else ""
        parts += [phrase + where for phrase in model.describe(own, rules)]
    fixed = {name for model in models for name in model.fixed_rules}
    if "reference" not in fixed and (references := rules["reference"]):
        ties = f" ({rules['ties']} ties)" if "monte-carlo" in references else ""
        parts.append(f"reference {' and '.join(references)}{ties}")
    if "free_disposal" not in fixed and rules["free_disposal"] is not None:
        parts.append("free disposal" if rules["free_disposal"] else "no disposal")
    varied = graphs[0].varied
    if varied and any(str(graph.varied) != str(varied) for graph in graphs):
        parts.append(f"{varied.name} varied")
    if any(_differs(graphs, name) for name in rules if not varied or name != varied.name):
        parts.append("rules that differ by graph")
    return ", ".join(parts)


def settings_text(summary: Summary) -> str:
    graphs = summary.record.graphs
    each = shared_rules(graphs)["episodes"]
    episodes = counted(each or sum(graph.episodes for graph in graphs), "paired episode")
    episodes += " in all" if not each else " per graph" if summary.pools and len(graphs) > 1 else ""
    return f"{episodes}, seed {summary.record.settings.seed}, {rules_text(graphs)}"


def interval_text(summary: Summary) -> str:
    """Say what the intervals are taken over, and what they leave out."""
    units = {section.sampling.unit for section in summary.shown}
    parts = []
    if "graph" in units:
        parts.append(
            "A pooled ratio is the mean of the graphs' ratios, and its interval treats the graphs as a sample."
        )
    if "week" in units:
        parts.append("On a log, a ratio's interval treats each week as one observation.")
    if any("monte-carlo" in graph.rules["reference"] for graph in summary.record.graphs):
        parts.append("The Monte Carlo reference is one fixed sample, and its own noise is in no interval.")
    return " ".join(parts)


def denominator_text(summary: Summary) -> str:
    if all(section.exact for section in summary.shown):
        return "mean offline optimum"
    if not any(graph.exact for graph in summary.record.graphs):
        return "mean LP bound on the offline optimum"
    return "mean offline optimum, or an upper bound on it where marked"


def _corrected_for(summary: Summary) -> str | None:
    focused = [section for section in summary.shown if section.focused]
    pairs = max((x.pairs for x in focused or summary.shown if focused or not x.sampling.on_a_log), default=0)
    focus = summary.record.settings.focus
    if len(summary.pools) > 1 or summary.parts:
        leads = f"the leads of the focus, {focus}," if focused else "all pairs of policies"
        return f"{leads} on the same suite or part"
    if focused:
        return f"the {counted(pairs, 'lead')} of the focus, {focus}" if pairs else None
    return f"all {pairs:,} pairs of policies" if pairs > 1 else None


def lead_text(summary: Summary) -> str:
    """Say how the intervals of the leads were made, and what they are corrected for."""
    leads = _corrected_for(summary)
    text = (
        f"Leads are paired by episode, and corrected for {leads} (Bonferroni)."
        if leads
        else "Leads are paired by episode."
    )
    if len({bool(section.focused) for section in summary.shown}) > 1:
        text += " Where the focus did not play, they are corrected for all pairs."
    if any(x.sampling.on_a_log and x.lines[1:] for x in (*summary.shown, *summary.parts.values())):
        text += " On a log, they are corrected for one policy's leads, and allow for drift unless it is very slow."
    return text


def footer_text(summary: Summary, marks_leads: bool = True) -> str:
    """Write the paragraph under the main table. `marks_leads` says whether the report marks insignificant leads."""
    text = f"{settings_text(summary)}. A ratio is the empirical competitive ratio, "
    text += f"mean reward ÷ {denominator_text(summary)}, with a 95% interval. A lead is one ratio minus another."
    mark = f"{INSIGNIFICANT} marks a lead that is not significant." if marks_leads else ""
    return " ".join(filter(None, [text, lead_text(summary), interval_text(summary), mark, key_text(summary)]))


def key_text(summary: Summary) -> str:
    """Explain the marks that this result's tables use."""
    findings = [line.ratio for section in (*summary.shown, *summary.parts.values()) for line in section.lines]
    findings += [
        section.difference(line, other)
        for section in summary.shown
        for line in section.lines
        for other in section.focused or [section.ranked[0], *section.baselines.values()]
        if other is not line
    ]
    keys = {
        "A ratio to a bound understates the policy's ratio to the optimum.": not all(x.exact for x in summary.shown),
        "The ceiling is a ratio that no online policy can exceed on average.": summary.record.settings.ceiling,
        **{f"{mark} marks a policy that {meaning}.": True for mark, meaning in used_marks(summary.shown).items()},
        f"{CAUTION} marks an interval that cannot be trusted: too few independent observations decide it.": any(
            finding.has_interval and finding.caution for finding in findings
        ),
    }
    return " ".join(key for key, used in keys.items() if used)
