import importlib
import sys
import textwrap

import pytest

from osm_gym.support.jit import snapshots


@pytest.fixture
def kernels(tmp_path, monkeypatch):
    """An empty folder for compiled kernels."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kernels"))
    monkeypatch.setattr(snapshots, "_snapshots", {})
    return tmp_path / "kernels" / "osm-gym"


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes a user's module, and imports or reloads it."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    names = set()

    def write_module(name, text):
        header = "import numba, numpy as np\nfrom typing import NamedTuple\nfrom osm_gym.authoring import *\n"
        (tmp_path / f"{name}.py").write_text(header + textwrap.dedent(text))
        importlib.invalidate_caches()
        names.add(name)
        return importlib.reload(sys.modules[name]) if name in sys.modules else importlib.import_module(name)

    yield write_module
    for name in names:
        sys.modules.pop(name, None)
