import pytest

from osm_gym import load_graph


@pytest.fixture
def write(tmp_path):
    def write(content, name="graph.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@pytest.fixture
def read(write):
    return lambda content, name="graph.csv", **options: load_graph(write(content, name), **options)
