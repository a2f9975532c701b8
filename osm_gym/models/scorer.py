"""A small network that scores a candidate from its features, and the policy file that holds one or a price table."""

import json
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from osm_gym.engine.shortlist import MAX_CANDIDATES, FeatureSet
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.models.fleets.features import END_COLUMNS, FLEET_FEATURE_SET
from osm_gym.models.fleets.prices.saved import SavedTable, from_document
from osm_gym.models.matching.features.market import MARKET_FEATURE_SET
from osm_gym.models.matching.features.observed import LP_FEATURE_SET, NO_LP_FEATURE_SET
from osm_gym.models.matching.features.paper import PAPER_FEATURE_SET
from osm_gym.support.arrays import Floats, Ints, Singles
from osm_gym.support.compiled import inline
from osm_gym.support.errors import InputError, check_flag, check_whole
from osm_gym.support.files import PathLike, read_document, write_text
from osm_gym.support.layers import BLOCK, dense_block

# A file's format says which features its network may read. Format 3, for fleets, may hold a price table instead.
_FORMATS = {
    1: [PAPER_FEATURE_SET],
    2: [MARKET_FEATURE_SET],
    3: [FLEET_FEATURE_SET],
    4: [LP_FEATURE_SET, NO_LP_FEATURE_SET, FLEET_FEATURE_SET],  # A fleet's network needs it only for an embedding.
}
_TABLE_FORMAT, _EMBEDDING_FORMAT = 3, 4
# Scores this close count as equal, so that the order of additions cannot change a decision.
TIE = 1e-9


class Network(NamedTuple):
    """A scorer's layers, as kernels read them."""

    widths: Ints  # The width of the input, and then that of each layer.
    parameters: Floats  # The layers in blocks of units, as `dense_block` takes them.
    embedding: Floats  # As in `Scorer`, or empty.

    def scratch(self) -> Floats:
        """Return the working space that `score_rows` needs."""
        return np.zeros((len(self.widths), self.widths.max() + BLOCK, BLOCK))


def _blocks(weights: Singles, biases: Singles) -> Singles:
    units = np.pad(np.column_stack([biases, weights]), ((0, -len(biases) % BLOCK), (0, 0)))
    return units.reshape(-1, BLOCK, units.shape[1]).transpose(0, 2, 1).ravel()


@dataclass(frozen=True, eq=False)
class Scorer:
    """A network's layers of (weights, biases), with weights of shape outputs × inputs and ReLU between layers."""

    layers: Sequence[tuple[Singles, Singles]]
    candidates: int | None  # The length of the shortlist, or None where every free neighbour is scored.
    training: dict[str, Any] = field(default_factory=dict)  # How it was made, for people to read.
    features: FeatureSet = PAPER_FEATURE_SET
    skips: bool = True  # False if it never trained where waiting can pay, and so cannot judge when to skip.
    # On a fleet, what each vertex adds to the first layer, as the two ends of a trip × (1 + vertices) × units.
    embedding: Singles | None = None
    vertices: tuple[str, ...] = ()  # The labels of the embedding's vertices.

    def __post_init__(self) -> None:
        if self.features.ranked:
            check_whole("The number of candidates", self.candidates, 1, MAX_CANDIDATES)
        elif self.candidates is not None:
            raise InputError("a network of this kind scores every neighbour, and has no number of candidates")
        width = len(self.features.names)
        for weights, biases in self.layers:
            if biases.ndim != 1 or weights.shape != (len(biases), width):
                raise InputError(f"a layer of shape {weights.shape} cannot follow {width} values")
            if not (np.isfinite(weights).all() and np.isfinite(biases).all()):
                raise InputError("a weight is not finite")
            width = len(biases)
        if width != 1 or not self.layers:
            raise InputError("the last layer must give one score")
        if self.embedding is not None:
            fits = self.embedding.shape == (2, 1 + len(self.vertices), len(self.layers[0][1]))
            if not (fits and self.features is FLEET_FEATURE_SET and self.layers[1:] and self.vertices):
                raise InputError("the embedding of the vertices does not fit the network")
            if not np.isfinite(self.embedding).all():
                raise InputError("a weight is not finite")

    def network(self) -> Network:
        widths = np.array([len(self.features.names), *(len(biases) for _, biases in self.layers)], np.int64)
        parameters = np.concatenate([_blocks(*layer) for layer in self.layers], dtype=np.float64)
        return Network(
            widths, parameters, np.zeros((0, 0, 0)) if self.embedding is None else self.embedding.astype(float)
        )

    def save(self, path: PathLike) -> None:
        """Write a policy file."""

        def digits(array: Singles) -> list[Any]:
            """Convert to lists of numbers with the fewest digits that give the same 32-bit floats back."""
            return array.astype(str).astype(np.float64).tolist()

        number = next(number for number, sets in _FORMATS.items() if self.features in sets)
        document = {"kind": "osm-gym policy", "format": number, "training": self.training}
        if self.embedding is not None:
            document |= {"format": _EMBEDDING_FORMAT, "vertices": self.vertices, "embedding": digits(self.embedding)}
        document |= {"candidates": self.candidates, "features": self.features.names}
        if not self.features.ranked:
            document["skips"] = self.skips
        document["layers"] = [{"weights": digits(weights), "biases": digits(biases)} for weights, biases in self.layers]
        write_text(path, json.dumps(document) + "\n")


def other_vertices(vertices: tuple[str, ...], graph: TypeGraph) -> str | None:
    """Return why a network that learned these vertices cannot play the graph, or None if it can or learned none."""
    if not vertices or vertices == graph.offline_labels:
        return None
    return (
        "it learned the vertices of a fleet with other labels, or in another order. "
        "Train one for this graph, or leave out vertices to get one for any fleet."
    )


def save_table(saved: SavedTable, path: PathLike) -> None:
    document = {"kind": "osm-gym policy", "format": _TABLE_FORMAT, "training": saved.training}
    write_text(path, json.dumps(document | {"table": saved.document()}, separators=(",", ":")) + "\n")


def load_saved(path: PathLike) -> Scorer | SavedTable:
    """Read a policy file of any format, and return its network or its price table."""
    if zipfile.is_zipfile(Path(path)):
        raise InputError(
            f"{path} is a zip archive, not a saved scorer. If it is a stable-baselines3 model, "
            "load it (such as with MaskablePPO.load) and pass the model."
        )
    document = read_document(path, "policy", max(_FORMATS))
    try:
        if document["format"] == _TABLE_FORMAT and "table" in document:
            return from_document(document["table"], dict(document["training"]))
        features = {one.names: one for one in _FORMATS[document["format"]]}.get(tuple(document["features"]))
        if features is None:
            raise InputError("its features are not those of this format")
        with np.errstate(over="ignore"):
            layers = [
                (np.array(layer["weights"], np.float32), np.array(layer["biases"], np.float32))
                for layer in document["layers"]
            ]
            embedding = np.array(document["embedding"], np.float32) if "embedding" in document else None
        vertices = () if embedding is None else tuple(map(str, document["vertices"]))
        skips = features.ranked or check_flag("skips", document["skips"])
        return Scorer(layers, document["candidates"], dict(document["training"]), features, skips, embedding, vertices)
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{path} is a damaged policy file ({error}). Export or copy it again.") from error


def load_scorer(path: PathLike) -> Scorer:
    saved = load_saved(path)
    if not isinstance(saved, Scorer):
        raise InputError(f"{path} holds a fleet's prices, not a network. Open it with osm_gym.make_policy.")
    return saved


@inline
def _add_embedding(embedding: Floats, inputs: Floats, units: Floats, rows: int) -> None:
    """Add both ends' vectors to the first layer's units, and then apply its ReLU."""
    n_offline = embedding.shape[1] - 1
    for row in range(rows):
        origin = round(inputs[END_COLUMNS[0], row] * n_offline)
        destination = round(inputs[END_COLUMNS[1], row] * n_offline)
        for unit in range(embedding.shape[2]):
            units[unit, row] = max(units[unit, row] + embedding[0, origin, unit] + embedding[1, destination, unit], 0.0)


@inline
def score_rows(network: Network, table: Singles, count: int, scratch: Floats, scores: Floats) -> None:
    """Write the network's score for each of the first `count` rows, which lie end to end in `table`."""
    widths = network.widths
    last = len(widths) - 1
    for first in range(0, count, BLOCK):
        rows = min(BLOCK, count - first)
        for row in range(rows):
            features = table[(first + row) * widths[0] :]
            for feature in range(widths[0]):
                scratch[0, feature, row] = features[feature]
        at = 0
        for layer in range(1, len(widths)):
            inputs = scratch[layer - 1][: widths[layer - 1]]
            embeds = layer == 1 and len(network.embedding) > 0
            floor = -np.inf if layer == last or embeds else 0.0
            for unit in range(0, widths[layer], BLOCK):
                dense_block(network.parameters[at:], inputs, scratch[layer][unit:], floor)
                at += (1 + len(inputs)) * BLOCK
            if embeds:
                _add_embedding(network.embedding, scratch[0], scratch[1], rows)
        for row in range(rows):
            scores[first + row] = scratch[last, 0, row]
