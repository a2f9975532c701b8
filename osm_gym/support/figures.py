"""Matplotlib without pyplot's global state, and with users' names drawn as plain text."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

_STYLE: Any = {
    "text.parse_math": False,
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "osm-gym",
}


@contextlib.contextmanager
def figure(width: float, height: float, layout: Any = "constrained") -> Iterator[Any]:
    """Draw and save inside the block."""
    import matplotlib.style
    from matplotlib.figure import Figure

    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield Figure((width, height), dpi=100, layout=layout)
