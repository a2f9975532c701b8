"""osm-gym's own graph file: a zip of a JSON header and raw little-endian arrays, with no pickle."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from osm_gym.graphs.returns import NEVER, Destinations
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.support.arrays import Ints
from osm_gym.support.errors import InputError
from osm_gym.support.files import PathLike, atomic_path, check_format
from osm_gym.support.limits import check_size
from osm_gym.tables.unpacking import ARCHIVE_ERRORS

_FORMAT = 4
_HEADER = "osm-gym-graph.json"
_ARRAYS = {"types": "<u4", "offline": "<u4", "weights": "<f8", "rates": "<f8", "capacities": "<u4"}
_BUDGET_ARRAYS = {"budgets": "<f8"}
_FLEET_ARRAYS = {"durations": "<f8", "destinations": "<i8"}


def save_graph(graph: TypeGraph, path: PathLike) -> None:
    """Save a graph to a file that `load_graph` reads back in full, including its labels and the order of its edges.

    Args:
        graph: The graph to save.
        path: The file to write. Any name will do, since the format is recognised by its content.
    """
    header = {"kind": "osm-gym graph", "format": 3, "name": graph.name, "notes": graph.notes}
    header |= {"type_labels": graph.type_labels, "offline_labels": graph.offline_labels, "periods": graph.periods}
    header["cautions"] = graph.cautions
    # Any other graph is written in format 3, which earlier releases open too.
    if graph.episode_days > 1 or graph.budgets is not None:
        header |= {"format": _FORMAT, "episode_days": graph.episode_days}
    listed = graph.listed_edges
    arrays: dict[str, Any] = {
        "types": graph.edge_types[listed],
        "offline": graph.arrays.offline[listed],
        "weights": graph.arrays.weight[listed],
        "rates": graph.period_rates,
        "capacities": graph.capacities,
    }
    if graph.budgets is not None:
        header["has_budgets"] = True
        arrays["budgets"] = graph.budgets
    if graph.destinations is not None:
        arrays |= {"durations": graph.durations, "destinations": graph.destination_vertices}
        never = np.flatnonzero(graph.destination_vertices == NEVER)
        header["outside"] = [graph.destinations[type_] for type_ in never]
    with atomic_path(path) as scratch, zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(_HEADER, json.dumps(header))
        for name, array in arrays.items():
            archive.writestr(name, array.astype((_ARRAYS | _BUDGET_ARRAYS | _FLEET_ARRAYS)[name]).tobytes())


def is_graph_file(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return _HEADER in archive.namelist()
    except ARCHIVE_ERRORS:
        return False


def _read_member(archive: zipfile.ZipFile, name: str) -> bytes:
    # Asking for the declared size keeps a member that understates it from being inflated whole.
    with archive.open(name) as member:
        return member.read(archive.getinfo(name).file_size + 1)


def _destinations(vertices: Ints, header: dict[str, Any]) -> Destinations:
    if (
        len(vertices) != len(header["type_labels"])
        or vertices.min() < NEVER
        or vertices.max() >= len(header["offline_labels"])
    ):
        raise ValueError("its destinations do not fit its vertices")
    never = np.flatnonzero(vertices == NEVER).tolist()
    return Destinations(vertices, dict(zip(never, map(str, header["outside"]), strict=True)))


def read_graph_file(path: Path) -> TypeGraph:
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
            check_size(str(path), size=size, edges=archive.getinfo("weights").file_size // 8)
            header = json.loads(_read_member(archive, _HEADER))
            check_format(path, header, "graph", _FORMAT)
            # Format 1 has one period and no capacities.
            stored = {name: dtype for name, dtype in _ARRAYS.items() if name != "capacities" or header["format"] > 1}
            if "outside" in header:
                stored |= _FLEET_ARRAYS
            if header.get("has_budgets"):
                stored |= _BUDGET_ARRAYS
            arrays: dict[str, Any] = {name: np.frombuffer(_read_member(archive, name), stored[name]) for name in stored}
        if "outside" in header:
            arrays["destinations"] = _destinations(arrays["destinations"], header)
        arrays["rates"] = arrays["rates"].reshape(-1, header["periods"] if header["format"] > 1 else 1)
        naming = {key: header[key] for key in ("type_labels", "offline_labels", "name", "notes")}
        naming["cautions"] = list(map(str, header.get("cautions", ())))
        naming["episode_days"] = header["episode_days"] if header["format"] > 3 else 1
        return TypeGraph(**arrays, shape=(len(header["type_labels"]), len(header["offline_labels"])), **naming)
    except InputError:
        raise
    except (*ARCHIVE_ERRORS, KeyError, TypeError) as error:
        raise InputError(f"{path} is a damaged graph file ({error}). Save or copy it again.") from error
