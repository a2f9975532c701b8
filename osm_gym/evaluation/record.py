"""Everything that a comparison measured, and its JSON form."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from osm_gym.support.arrays import Floats
from osm_gym.support.errors import InputError
from osm_gym.support.files import PathLike, read_document

FORMAT = 1
TIMELINE = np.linspace(0, 1, 11)


@dataclass(frozen=True)
class Settings:
    episodes: int
    seed: int
    arrivals: str
    references: list[str]
    ties: str
    free_disposal: bool

    @property
    def traced(self) -> int:
        """How many episodes the timelines average. Each costs ten more optima, so it is a twentieth at most."""
        return min(200, max(1, self.episodes // 20))


@dataclass(frozen=True)
class GraphRecord:
    name: str
    description: str
    fingerprint: str
    origin: dict[str, Any] | None  # The arguments of `load_graph`.
    lp_bound: float | None
    mean_arrivals: float
    optima: Floats
    timeline: Floats  # The mean optimum of the arrivals up to each time of TIMELINE.


@dataclass(frozen=True)
class PolicyRecord:
    name: str
    group: str  # The name of its row, which the training seeds of one method share.
    source: str | None  # What `-p` takes, if anything does.
    proven_ratio: float | None
    proven_for: str
    from_all: bool = False  # If so, it is left out where it cannot run.


@dataclass(frozen=True)
class Cell:
    """One policy on one graph."""

    graph: str
    policy: str
    reference: str | None  # None for a policy that uses none.
    extension: str | None
    skips: int
    illegal_actions: int
    seconds: float
    rewards: Floats
    timeline: Floats


@dataclass(frozen=True)
class Omission:
    graph: str
    policy: str
    reason: str


@dataclass(frozen=True)
class Record:
    settings: Settings
    versions: dict[str, str]
    graphs: list[GraphRecord]
    policies: list[PolicyRecord]
    cells: list[Cell]
    left_out: list[Omission]


def _plain(fields: list[tuple[str, Any]]) -> dict[str, Any]:
    return {name: value.tolist() if isinstance(value, np.ndarray) else value for name, value in fields}


def to_document(record: Record) -> dict[str, Any]:
    return dataclasses.asdict(record, dict_factory=_plain)


def _revive(kind: type, fields: dict[str, Any], episodes: int = 0) -> Any:
    values = {}
    for field in dataclasses.fields(kind):
        value, expected = fields[field.name], field.type
        if expected is Floats:
            value = np.array(value, np.float64)
            length = len(TIMELINE) if field.name == "timeline" else episodes
            fits = value.shape == (length,) and length > 0 and bool(((value >= 0) & (value < 1e100)).all())
        elif field.name == "references":
            fits = isinstance(value, list) and bool(value) and all(isinstance(name, str) for name in value)
        elif field.name == "origin":
            fits = value is None or isinstance(value["source"], str)
        else:
            fits = isinstance(value, expected)  # type: ignore[arg-type]
        if not fits:
            raise ValueError(f"{field.name} has the wrong type, size or sign")
        values[field.name] = value
    return kind(**values)


def read_record(path: PathLike) -> Record:
    document = read_document(path, "result", FORMAT)
    if "cells" not in document:
        raise InputError(f"{path} is a summary without the episodes' rewards. Save the result with --out FILE.json.")
    try:
        settings = _revive(Settings, document["settings"])
        kinds = {"graphs": GraphRecord, "policies": PolicyRecord, "cells": Cell, "left_out": Omission}
        lists = {key: [_revive(kind, item, settings.episodes) for item in document[key]] for key, kind in kinds.items()}
        graphs, policies = ({item.name for item in lists[key]} for key in ("graphs", "policies"))
        cells = lists["cells"]
        if not cells or {cell.graph for cell in cells} != graphs or not {cell.policy for cell in cells} <= policies:
            raise ValueError("its cells do not match its graphs and policies")
        return Record(settings, dict(document["versions"]), **lists)
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{path} is a damaged result file ({error!r}). Save or copy it again.") from error
