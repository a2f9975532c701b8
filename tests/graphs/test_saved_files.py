"""Random graphs, saved as matrices or in osm-gym's own format, must read back the same."""

import zipfile

import numpy as np
import pytest
from scipy import sparse
from scipy.io import mmwrite

from osm_gym import TypeGraph, load_graph, save_graph

from helpers import SAMPLES, random_graph, random_market

SEEDS = range(6)

MATRICES = {
    "sparse.mtx": mmwrite,
    "dense.mtx": lambda path, matrix: mmwrite(path, matrix.toarray()),
    "dense.npy": lambda path, matrix: np.save(path, matrix.toarray()),
    "fortran.npy": lambda path, matrix: np.save(path, np.asfortranarray(matrix.toarray(), ">f8")),
    "dense.npz": lambda path, matrix: np.savez_compressed(path, matrix.toarray()),
    "dense.txt": lambda path, matrix: np.savetxt(path, matrix.toarray()),
    **{
        f"{form}.npz": lambda path, m, form=form: sparse.save_npz(path, m.asformat(form))
        for form in ("csr", "csc", "coo")
    },
}


@pytest.mark.parametrize("name", MATRICES)
def test_what_numpy_and_scipy_write(name, tmp_path):
    for seed in SEEDS:
        weights = random_graph(seed, (6, 6) if seed > 3 else (7, 6), weighted=seed % 3 > 0).weights
        weights = weights + weights.T if seed > 3 else weights  # SciPy then stores one half.
        MATRICES[name](tmp_path / name, weights)
        assert load_graph(tmp_path / name, matrix=name == "dense.txt") == TypeGraph.from_matrix(weights)


@pytest.mark.parametrize("seed", SEEDS)
def test_our_own_file(seed, tmp_path):
    graph = random_market(seed, weighted=True, periods=seed + 1).replace(type_labels=[f'"é,\n{i}' for i in range(7)])
    save_graph(graph, tmp_path / "saved")
    back = load_graph(tmp_path / "saved")
    assert (back, back.type_labels, back.name) == (graph, graph.type_labels, graph.name)


def test_only_a_long_episode_needs_format_4(tmp_path):
    daily = TypeGraph.from_matrix([[1.5, 2]], [[2, 0]], capacities=[3, 0], durations=0.25)
    weekly = load_graph(SAMPLES / "graph-format-4.osmg")
    assert daily != weekly == daily.replace(episode_days=7) != daily.replace(episode_days=8)
    for graph, version in (daily, 3), (weekly, 4):
        save_graph(graph, tmp_path / "saved")
        with zipfile.ZipFile(tmp_path / "saved") as archive:
            assert f'"format": {version}' in archive.read("osm-gym-graph.json").decode()


@pytest.mark.parametrize(
    ("version", "rates", "capacities"), [(1, [[2], [0.5]], [1, 1]), (2, [[2, 0, 1], [0, 0.5, 0]], [3, 0])]
)
def test_the_saved_sample_of_each_format_opens(version, rates, capacities):
    path = SAMPLES / f"graph-format-{version}.osmg"
    with zipfile.ZipFile(path) as archive:
        assert f'"format": {version}' in archive.read("osm-gym-graph.json").decode()
    graph = load_graph(path)
    assert graph == TypeGraph.from_matrix([[1.5, 2], [0, 0.25]], rates, capacities=capacities)
    assert (graph.type_labels, graph.listed_edges.tolist()) == (("Zoë", "Bo"), [1, 0, 2])
