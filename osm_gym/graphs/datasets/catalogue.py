"""The public graphs, by name.

gmission is the gMission crowdsourcing data as prepared by Alomrani, Moravej and Khalil. bikeshare and manhattan have
their own modules. The others are from the Network Data Repository (Rossi and Ahmed, AAAI 2015), as prepared by the
authors of the paper, https://arxiv.org/abs/2410.06868.
"""

import functools
from collections.abc import Callable
from pathlib import Path

from osm_gym.graphs.datasets import bikeshare, manhattan
from osm_gym.graphs.datasets.downloads import Entry, locate
from osm_gym.graphs.options import ReadingOptions
from osm_gym.graphs.readers.building import cannot_mirror
from osm_gym.graphs.readers.files import read_file
from osm_gym.graphs.type_graph import TypeGraph

_PAPER = (
    "https://raw.githubusercontent.com/online-stochastic-matching-library/online-stochastic-matching-library/"
    "9ea668321dbec4f33df6bdce545695c94752a67e"
)


def _paper_entry(folder: str, file: str, sha256: str) -> Entry:
    return Entry(file, f"{_PAPER}/{folder}/{Path(file).stem}/{file}", sha256)


_large = functools.partial(_paper_entry, "real_world")
_small = functools.partial(_paper_entry, "real_world_small")
CATALOGUE = {
    "caltech36": _large("socfb-Caltech36.txt", "9e7352460e66da8e65b32f4e49d232b92b190e71362d0fde0b24c9890177251f"),
    "reed98": _large("socfb-Reed98.txt", "c4b3490782fb79503b78548d6a6f72ec5d75a00209d39c0b9f913343912df470"),
    "ce-gn": _large("bio-CE-GN.txt", "377e4bbaf1b54e88075214e901e4c847e41c8788d59573781933f912dbebe1a7"),
    "ce-pg": _large("bio-CE-PG.txt", "070f4353d7098c0d6417c9db7f189b348ab7c414e192cd126bf7dd037d0c0c4a"),
    "beause": _large("econ-beause.txt", "41a9dd7c5ac92ab12cbca57dbc0eca8ad4ae288a4eb5bbb8386daeab3a1eebee"),
    "mbeaflw": _large("econ-mbeaflw.txt", "c8a91ed9fc61d1c26ad6b9f8810f5f1e6fa8e09004c8c648a44d24f342faa243"),
    "hi-tech": _small("soc-firm-hi-tech.txt", "22879d17b1a99c47c4f1ebe8063cd892ebc78ea0e039637325aab0ef2738c6ba"),
    "physicians": _small("soc-physicians.edges", "e962a5016810a9cdccbb647bfd1ad7d72a64b4e32c6df285f334c0e89f486308"),
    "gent113": _small("gent113.mtx", "b86da9eec0c28788d51e2a828e50d3d62b81873b4bfb7820b92457b6951ea4e8"),
    "lp-blend": _small("lp_blend.mtx", "2f9b07b21de1db27b61b5a9f5bf35f2b2b422685f2545f4197ebe39564c787a4"),
    "gmission": Entry(
        "gmission-edges.txt",
        "https://raw.githubusercontent.com/lyeskhalil/CORL/c8dd6c4d60b69a2f64627c5811864e83ebdb1f6e/data/gMission/edges.txt",
        "d8680467be95ad92c6284e3714a590620829fec9a6b51ed6b8bb889f7156164d",
    ),
    "bikeshare": bikeshare.TRIPS,
    "bikeshare-fleet": bikeshare.TRIPS,
    **dict.fromkeys(manhattan.COSTS_PER_METRE, manhattan.ROUTES),
}
FLEETS: dict[str, Callable[[], TypeGraph]] = {
    "bikeshare-fleet": bikeshare.bikeshare_fleet,
    **{name: functools.partial(manhattan.manhattan_graph, name) for name in manhattan.COSTS_PER_METRE},
}


def load_public(name: str, *, mirror: bool) -> TypeGraph:
    """Load a graph of the catalogue, downloading it if needed.

    The paper's graphs are read as for its tables: values are ignored, and each listed pair is one edge even if the
    file's banner says that it is symmetric. `mirror` adds the reverse edges.
    """
    if name == "bikeshare":
        return bikeshare.bikeshare_graph()  # Its edges go both ways already.
    if name != "gmission" and name not in FLEETS:
        return read_file(locate(name, CATALOGUE[name]), ReadingOptions(mirror=mirror, ignore_weights=True)).replace(
            name=name
        )
    if mirror:
        raise cannot_mirror(name)
    if name in FLEETS:
        return FLEETS[name]()
    # The file lists workers first, and the tasks are what arrives.
    workers = read_file(locate(name, CATALOGUE[name]), ReadingOptions(mirror=False))
    labels = {"type_labels": workers.offline_labels, "offline_labels": workers.type_labels}
    return TypeGraph.from_matrix(workers.weights.T, name=name, notes=workers.notes[:1], **labels)
