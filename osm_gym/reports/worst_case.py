"""The report of a search for a worst case: as text, as a page and as data, with its block model in words."""

import json
import shlex
from dataclasses import dataclass
from typing import Any, NamedTuple

from osm_gym.engine.rules import DEFAULT_RULES, RULE_NAMES
from osm_gym.evaluation.results.rows import brief_document
from osm_gym.evaluation.results.sampling import Finding
from osm_gym.evaluation.results.summary import Line, Section, Summary
from osm_gym.evaluation.search.request import Request
from osm_gym.graphs.generated.blocks import BlockModel
from osm_gym.reports import formats, method, wording
from osm_gym.reports.command import as_flags
from osm_gym.reports.page import load_template
from osm_gym.support.files import PathLike, write_text
from osm_gym.support.text import counted

_ROW_HEIGHT = 96
_LINK_SPACING = 17  # The gap between the links that leave one class, so that each has room for its label.


class Box(NamedTuple):
    """A class of types or of offline vertices, in the drawing."""

    y: float  # The height of the box's centre.
    title: str
    detail: str


class Link(NamedTuple):
    """The line from a class of types to a class of offline vertices, between two heights."""

    start: float
    end: float
    label: str
    complete: bool
    column: int


class Drawing(NamedTuple):
    height: int
    types: list[Box]
    vertices: list[Box]
    links: list[Link]


def _letter(column: int) -> str:
    return chr(ord("A") + column)


def _vertex_count(size: int) -> str:
    return "1 vertex" if size == 1 else f"{size:,} vertices"


def _linked(model: BlockModel, row: int) -> list[int]:
    return model.degrees[row].nonzero()[0].tolist()


def _neighbours(model: BlockModel, row: int, column: int) -> str:
    degree, size = model.actual_degrees[row, column], model.sizes[column]
    share = f"{degree} of " if degree < size else "all of " if size > 1 else ""
    is_weighted = (model.weights[model.degrees > 0] != 1).any()
    return share + _letter(column) + (f" at weight {model.weights[row, column]:g}" if is_weighted else "")


def _total_rate(model: BlockModel, row: int) -> str:
    return f"{model.members[row] * model.rate_of_each[row]:,.4g}"


def sentences(model: BlockModel) -> list[str]:
    """Describe a block model, with one sentence for the offline vertices and one for each class of types."""
    classes = [
        f"class {_letter(column)} has {_vertex_count(size)}" + (f" of capacity {capacity}" if capacity > 1 else "")
        for column, (size, capacity) in enumerate(zip(model.sizes, model.capacities, strict=True))
    ]
    lines = [f"Offline {'; '.join(classes)}."]
    for row, members in enumerate(model.members.tolist()):
        seen = ", ".join(_neighbours(model, row, column) for column in _linked(model, row))
        rate = _total_rate(model, row)
        who = f"1 type, of rate {rate}, sees" if members == 1 else f"{members:,} types, of total rate {rate}, each see"
        proportions = " : ".join(map(str, model.profiles[row]))
        when = f" Its rates over the periods are as {proportions}." if model.periods > 1 else ""
        lines.append(f"{who} {seen}.{when}")
    return lines


def drawing(model: BlockModel) -> Drawing:
    rows, columns = model.degrees.shape
    height = _ROW_HEIGHT * max(rows, columns)
    types = [
        Box(height * (row + 0.5) / rows, counted(members, "type"), f"total rate {_total_rate(model, row)}")
        for row, members in enumerate(model.members.tolist())
    ]
    vertices = [
        Box(height * (column + 0.5) / columns, f"{_letter(column)}: {_vertex_count(size)}", f"capacity {capacity}")
        for column, (size, capacity) in enumerate(zip(model.sizes, model.capacities, strict=True))
    ]
    links = []
    for row, box in enumerate(types):
        linked = _linked(model, row)
        for place, column in enumerate(linked):
            start = box.y + min(_LINK_SPACING, 75 / len(linked)) * (place - (len(linked) - 1) / 2)
            complete = bool(model.degrees[row, column] >= model.sizes[column])
            links.append(Link(start, vertices[column].y, _neighbours(model, row, column), complete, column))
    return Drawing(height, types, vertices, links)


_WEIGHTS = {"none": "no weights", "vertex": "vertex weights", "edge": "edge weights"}


@dataclass(frozen=True)
class WorstCaseReport:
    """What a search was asked and what it found, in every format."""

    request: Request
    model: BlockModel
    summary: Summary  # The comparison on the graph that was found, on episodes that the search never saw.

    @property
    def section(self) -> Section:
        return self.summary.shown[0]

    @property
    def line(self) -> Line:
        return self.section.lines[0]

    @property
    def loss(self) -> Finding | None:
        """The rival's ratio minus the policy's, if the search had a rival."""
        lines = self.section.lines
        return self.section.difference(lines[1], self.line) if len(lines) > 1 else None

    @property
    def headline(self) -> str:
        name = self.line.label
        if self.loss is None:
            return f"Worst ratio found for {name}: {wording.ratio_text(self.line.ratio)}"
        rival = self.section.lines[1].label
        if self.loss.low <= 0:
            largest = wording.ratio_text(self.loss)
            return f"No loss of {name} to {rival} was found to be significant. The largest: {largest}"
        return f"Largest loss found of {name} to {rival}: {wording.ratio_text(self.loss)}"

    @property
    def kind(self) -> str:
        space = self.request.space
        capacities = "any capacities" if space.capacities else "capacities of 1"
        return f"{_WEIGHTS[space.weights]}{', periods' if space.periods else ''} and {capacities}"

    @property
    def alarms(self) -> list[str]:
        """A warning for each policy whose whole interval lies below a ratio that is proven for this very graph."""
        return [
            f"BELOW A PROVEN FLOOR: {line.label} gets {wording.ratio_text(line.ratio)} on this graph, but is proven to "
            f"get {line.proven_ratio:g}. Either the proof or the code is wrong. Keep the graph, and check both."
            for line in self.section.lines
            if line.proven_ratio and line.ratio.high < line.proven_ratio
        ]

    @property
    def cautions(self) -> list[str]:
        return [f"{line.label}: {line.ratio.caution}" for line in self.section.lines if line.ratio.caution]

    @property
    def figures(self) -> list[tuple[str, str, str]]:
        """The report's figures, each as its name, its value and its meaning."""
        floor, limit = self.request.proven_floor, self.request.known_limit
        rows = [
            (line.label, wording.ratio_text(line.ratio), "an upper bound on its competitive ratio")
            for line in self.section.lines
        ]
        proven = f"the proven ratio of {self.line.label}" if floor else "no proof covers all the graphs searched"
        rows.append(("proven floor", f"{floor:g}" if floor else "none", proven))
        known = (
            f"an upper bound for every online policy ({limit.source})"
            if limit
            else "no limit is known under these rules"
        )
        rows.append(("known limit", f"{limit.ratio:g}" if limit else "none", known))
        return rows

    @property
    def method(self) -> str:
        return (
            f"The search made {self.request.tries:,} tries among graphs with {self.kind}. A worse graph may exist. The "
            "figures have 95% intervals, and come from episodes that the search never saw: "
            f"{method.settings_text(self.summary).rstrip('.')}."
        )

    @property
    def command(self) -> str:
        request = self.request
        policy, *rival = (player.record.source or "<POLICY>" for player in request.players)
        words = ["osm-gym", "worst-case", policy, *(["--against", *rival] if rival else [])]
        words += ["--weights", request.space.weights]
        words += [f"--{flag}" for flag in ("capacities", "periods") if getattr(request.space, flag)]
        rules = {name: getattr(request.rules, name) for name in RULE_NAMES}
        changed = {name: value for name, value in rules.items() if value != getattr(DEFAULT_RULES, name)}
        return shlex.join([*words, *as_flags(changed | {"tries": request.tries, "seed": request.seed})])

    def _data(self) -> dict[str, Any]:
        request, ratio, loss = self.request, self.line.ratio, self.loss
        return {
            "policy": self.line.label,
            "against": loss and self.section.lines[1].label,
            "weights": request.space.weights,
            "capacities": request.space.capacities,
            "periods": request.space.periods,
            "tries": request.tries,
            "ratio": ratio.value,
            "ci95": [ratio.low, ratio.high],
            "loss": loss and loss.value,
            "loss_ci95": loss and [loss.low, loss.high],
            "proven_floor": request.proven_floor,
            "known_limit": request.known_limit and request.known_limit.ratio,
            "below_proven_floor": bool(self.alarms),
            "description": sentences(self.model),
            "command": self.command,
        }

    def as_document(self) -> dict[str, Any]:
        """Return what `compare --json` prints, with the search's own figures added under "worst_case"."""
        return brief_document(self.summary) | {"worst_case": self._data()}

    def as_text(self) -> str:
        names, values = (max(len(row[at]) for row in self.figures) for at in (0, 1))
        figures = [f"  {name:{names}}  {value:{values}}  {meaning}" for name, value, meaning in self.figures]
        graph = [f"  {sentence}" for sentence in sentences(self.model)]
        heading = f"The graph: {self.section.graphs[0].description}."
        cautions = [f"Caution for {caution}" for caution in self.cautions]
        return "\n".join([*self.alarms, self.headline, *figures, "", heading, *graph, "", *cautions, self.method])

    def as_html(self) -> str:
        return load_template("worst_case.html").render(
            report=self, sentences=sentences(self.model), drawing=drawing(self.model)
        )

    def save(self, path: PathLike) -> None:
        """Write the report as .html, .md or .json. Any other format gets the comparison on the graph that was found."""
        suffix = formats.checked_suffix(path)
        if suffix == ".html":
            write_text(path, self.as_html())
        elif suffix in (".json", ".json.gz"):
            document = json.loads(formats.as_json(self.summary)) | {"worst_case": self._data()}
            write_text(path, json.dumps(document) + "\n")
        elif suffix == ".md":
            write_text(path, "".join(f"    {line}".rstrip() + "\n" for line in self.as_text().splitlines()))
        else:
            formats.save(self.summary, path)
