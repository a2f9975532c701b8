"""The figures and sentences that every format shares."""

from osm_gym.evaluation.record import Settings
from osm_gym.evaluation.statistics import Estimate
from osm_gym.evaluation.summary import Line, Summary, beyond_noise


def margin(estimate: Estimate) -> float:
    return max(estimate.high - estimate.value, estimate.value - estimate.low)


def ratio_text(estimate: Estimate) -> str:
    return f"{estimate.value:.4f} ± {margin(estimate):.4f}"


def difference_text(estimate: Estimate) -> str:
    return f"{estimate.value:+.4f} ± {margin(estimate):.4f}"


def lead(summary: Summary, line: Line, other: Line | None) -> str:
    """A line's lead over another, marked if noise could explain it."""
    if other is None or other is line:
        return ""
    difference = summary.difference(line, other)
    return difference_text(difference) + ("" if beyond_noise(difference) else " ~")


def settings_text(settings: Settings) -> str:
    references = " and ".join(settings.references) + f" ({settings.ties} ties)" * ("monte-carlo" in settings.references)
    disposal = "free disposal" if settings.free_disposal else "no disposal"
    episodes = f"{settings.episodes:,} paired episodes, seed {settings.seed}"
    return f"{episodes}, {settings.arrivals} arrivals, reference {references}, {disposal}"


def method_text(summary: Summary, *, marks: bool = True) -> str:
    text = "A ratio is mean reward ÷ mean hindsight optimum, with a 95% interval. Leads are paired by episode"
    if summary.pairs > 1:
        text += f", and corrected for all {summary.pairs:,} pairs of policies (Bonferroni)"
    return text + "." + marks * " ~ marks a lead within noise."


def verdict(summary: Summary, graph: str) -> str:
    best, clauses = summary.ranked(graph)[0], []
    for title, other in summary.baselines(graph).items():
        if other is not best:
            difference = summary.difference(best, other)
            noise = "beyond noise" if beyond_noise(difference) else "within noise"
            clauses.append(f"{title} by {difference.value:.4f} ± {margin(difference):.4f} ({noise})")
    leads = f" It leads {' and '.join(clauses)}." if clauses else ""
    return f"{best.label} has the highest ratio on {graph}, {ratio_text(best.ratio)}.{leads}"


def notes(summary: Summary, graph: str) -> list[str]:
    """Which policies were left out, and which were carried beyond their definitions."""
    by_reason: dict[tuple[str, str], dict[str, None]] = {}
    for omission in summary.record.left_out:
        if omission.graph == graph:
            by_reason.setdefault(("Left out", omission.reason), {})[omission.policy] = None
    for line in summary.lines[graph]:
        if extension := line.cells[0].extension:
            by_reason.setdefault(("Extended", f"it {extension}."), {})[line.policy.group] = None
    return [f"{what}: {', '.join(names)} ({reason.removesuffix('.')})." for (what, reason), names in by_reason.items()]
