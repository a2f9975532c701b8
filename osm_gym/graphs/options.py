"""The options for reading a graph, and their conversion to JSON for results and to command-line flags."""

import dataclasses
import numbers
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, get_args

from osm_gym.graphs.alignment import CapacitiesSource, RatesSource
from osm_gym.graphs.returns import DestinationsSource, DurationsSource
from osm_gym.graphs.validation import real_array
from osm_gym.support.errors import InputError, check_choice, check_flag
from osm_gym.support.files import PathLike
from osm_gym.tables.table import is_number

Combine = Literal["max", "mean", "sum", "count"]
ColumnRoles = Mapping[str, str | int | None]
# For each role that belongs to a vertex, the keyword that takes its values.
KEYWORDS = {"rate": "rates", "capacity": "capacities", "duration": "durations", "destination": "destinations"}
KEYWORDS["budget"] = "budgets"
OFFLINE_ROLES = ("capacity", "budget")  # The others belong to types.
ROLES = ("type", "offline", "weight", *KEYWORDS)


def _checked_columns(columns: ColumnRoles | str) -> dict[str, str | int | None]:
    if isinstance(columns, str):
        pairs = [part.partition("=") for part in re.split(r",(?=\s*\w+\s*=)", columns)]
        roles = [role.strip().lower() for role, _, _ in pairs]
        if not all(sign for _, sign, _ in pairs) or len(set(roles)) < len(roles):
            raise InputError(f"--columns takes each role once, as in type=pickup,offline=2, not {columns!r}.")
        columns = {role: column.strip() for role, (_, _, column) in zip(roles, pairs, strict=True)}
    if not isinstance(columns, Mapping):
        raise InputError(f'columns maps roles to columns, as in {{"type": "pickup", "offline": 2}}, not {columns!r}.')
    checked: dict[str, str | int | None] = {}
    for role, column in columns.items():
        check_choice("column role", role, ROLES)
        if isinstance(column, numbers.Integral) and not isinstance(column, bool) and int(column) > 0:
            checked[role] = int(column)
        elif isinstance(column, str | None) and (column or role not in ROLES[:2]):
            checked[role] = column or None
        else:
            raise InputError(f"The {role} column must be a name, or a position counted from 1, not {column!r}.")
    return checked


@dataclass(frozen=True, eq=False)
class ReadingOptions:
    """The checked keywords of `load_graph`, which documents them. Each has a command-line flag of the same name."""

    columns: ColumnRoles = dataclasses.field(default_factory=dict)
    combine: Combine | None = None
    matrix: bool = False
    sheet: str | None = None
    mirror: bool | None = None
    ignore_weights: bool = False
    rates: RatesSource | PathLike | None = None
    capacities: CapacitiesSource | PathLike | None = None
    encoding: str | None = None
    durations: DurationsSource | PathLike | None = None
    destinations: DestinationsSource | PathLike | None = None
    matrix_labels: bool | None = None
    skip_bad_rows: bool = False
    budgets: CapacitiesSource | PathLike | None = None

    def __post_init__(self) -> None:
        vars(self).update(
            columns=_checked_columns(self.columns or {}),
            matrix=check_flag("matrix", self.matrix or False) or self.matrix_labels is not None,
            matrix_labels=None if self.matrix_labels is None else check_flag("matrix_labels", self.matrix_labels),
            skip_bad_rows=check_flag("skip_bad_rows", self.skip_bad_rows or False),
            mirror=None if self.mirror is None else check_flag("mirror", self.mirror),
            ignore_weights=check_flag("ignore_weights", self.ignore_weights or False),
        )
        if isinstance(self.durations, str) and is_number(self.durations) and "," not in self.durations:
            vars(self).update(durations=float(real_array("The durations", self.durations)))
        if self.combine is not None:
            check_choice("way to combine", self.combine, get_args(Combine))
        for name in ("sheet", "encoding"):
            if not isinstance(getattr(self, name), str | None):
                raise InputError(f"{name} must be a name, not {getattr(self, name)!r}.")
        if self.matrix and self.columns:
            raise InputError("--columns is for a list of edges, and --matrix for a matrix. Give only one of them.")
        if self.ignore_weights and self.combine in ("count", "sum"):
            raise InputError(f"--combine {self.combine} makes weights, which --ignore-weights drops. Give only one.")

    def given(self) -> dict[str, Any]:
        """Return the options that differ from their defaults."""
        switches = ("columns", "matrix", "ignore_weights", "skip_bad_rows")
        return {name: v for name, v in vars(self).items() if (v if name in switches else v is not None)}

    def origin(self, source: PathLike) -> dict[str, Any] | None:
        """Return the arguments of `load_graph` as JSON values, or None if no command line could state them."""
        origin: dict[str, Any] = {"source": str(source)}
        for name, value in self.given().items():
            if isinstance(value, os.PathLike):
                value = os.fspath(value)
            elif name == "capacities" and isinstance(value, numbers.Real):
                value = int(float(value))
            elif name in ("durations", "budgets") and isinstance(value, numbers.Real):
                value = float(value)
            elif name in KEYWORDS.values() and not isinstance(value, str):
                return None
            origin[name] = value
        return origin


def origin_flags(origin: Mapping[str, Any]) -> tuple[str, ...]:
    """Return the command-line flags, without the source, that read a graph as `load_graph(**origin)` does."""
    words: list[str] = []
    for name, value in origin.items():
        flag = "--" + name.replace("_", "-")
        if name == "columns" and isinstance(value, Mapping):
            value = ",".join(f"{role}={column or ''}" for role, column in value.items())
        elif name in ("capacities", "budgets") and isinstance(value, str) and value.isdigit():
            value = f"./{value}"
        if isinstance(value, bool):
            words.append(flag if value else f"--no-{flag[2:]}")
        elif name != "source":
            words += [flag, str(value)]
    return tuple(words)
