import gc
import hashlib
import http.server
import os
import re
import threading

import pytest

from osm_gym import InputError, load_graph
from osm_gym.graphs.datasets.catalogue import CATALOGUE
from osm_gym.graphs.datasets.downloads import Entry

from helpers import needs_data

CONTENT = b"%MatrixMarket matrix coordinate pattern symmetric\n% 2 3\n2 1\n3 1\n"


@pytest.fixture
def faults():
    """How the server spoils its next answers: with an error code, or by cutting the file short."""
    return []


@pytest.fixture
def served(tmp_path, monkeypatch, empty_cache, faults):
    """A catalogue entry, "toy", whose file a loopback server holds."""
    (tmp_path / "toy.txt").write_bytes(CONTENT)
    monkeypatch.setattr("osm_gym.graphs.datasets.downloads._PAUSES", (0, 0, 0))

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            fault = faults.pop(0) if faults else None
            if fault == 503 or not (tmp_path / "toy.txt").exists():
                return self.send_error(fault or 404)
            data = (tmp_path / "toy.txt").read_bytes()
            self.send_response(200)
            self.send_header("Content-Length", str(len(data)))
            self.end_headers()
            self.wfile.write(data[:9] if fault == "cut" else data)

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/toy.txt"
        monkeypatch.setitem(CATALOGUE, "toy", Entry("toy.txt", url, hashlib.sha256(CONTENT).hexdigest()))
        monkeypatch.delenv("OSM_GYM_DATA", raising=False)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield tmp_path / "toy.txt"
        server.shutdown()


def test_a_download_is_kept_and_read_as_listed(served):
    assert load_graph("toy").weights.toarray().tolist() == [[0, 0, 0], [1, 0, 0], [1, 0, 0]]
    served.unlink()
    assert load_graph("toy", mirror=True).n_edges == 4


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_download_is_tried_three_times(served, faults):
    faults += [503] * 3 + [503, "cut"]
    with pytest.raises(InputError, match="after 3 tries"):
        load_graph("toy")
    assert load_graph("toy").n_edges == 2 and not faults
    gc.collect()


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_a_download_has_ordinary_permissions_and_is_mended_if_damaged(served, empty_cache):
    before = os.umask(0o022)
    try:
        load_graph("toy")
    finally:
        os.umask(before)
    saved = empty_cache / "graphs" / "toy.txt"
    assert saved.stat().st_mode & 0o777 == 0o644
    saved.write_bytes(CONTENT[:-4])
    assert load_graph("toy").n_edges == 2


def test_a_wrong_checksum_is_refused(served, empty_cache, monkeypatch):
    served.write_bytes(CONTENT + b"1 1\n")
    with pytest.raises(InputError, match="checksum"):
        load_graph("toy")
    assert not (empty_cache / "graphs" / "toy.txt").exists()
    monkeypatch.setenv("OSM_GYM_DATA", str(served.parent))
    with pytest.raises(InputError, match="checksum"):
        load_graph("toy")


@pytest.mark.filterwarnings("ignore::ResourceWarning")  # pooch leaves a refused response's socket to the collector.
def test_a_failed_download_says_what_to_fetch_and_where_to_put_it(served, empty_cache):
    served.unlink()
    with pytest.raises(
        InputError, match=f"{re.escape(CATALOGUE['toy'].url)}.*{re.escape(str(empty_cache / 'graphs'))}"
    ):
        load_graph("toy")
    gc.collect()


@needs_data
@pytest.mark.parametrize(
    ("name", "sizes"),
    [("caltech36", (769, 769, 16656)), ("lp-blend", (114, 114, 522)), ("gmission", (712, 532, 39775))],
)
def test_public_graphs_have_their_published_sizes(name, sizes):
    graph = load_graph(name)
    assert (*graph.shape, graph.n_edges) == sizes
    assert graph.weighted == (name == "gmission")
