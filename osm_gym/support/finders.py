"""How `load_graph` learns of names that a later layer gives, without importing it. The package fills this in."""

from collections.abc import Callable
from typing import Any

GRAPH_FINDERS: list[Callable[[str], Any]] = []  # Each gives the graph of a name, or None.
