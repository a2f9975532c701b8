"""All that a compiled policy is written with, ours included. docs/policies.md has an example."""

from osm_gym.engine.choices import (
    NO_KEY,
    Urn,
    draw_edge,
    edge_key,
    edge_of,
    gather_free,
    if_free,
    key_if_free,
    largest_gain,
    new_urn,
)
from osm_gym.engine.guarantee import Guarantee, Proof
from osm_gym.engine.policy import Policy
from osm_gym.engine.problem import Problem
from osm_gym.engine.program import Program
from osm_gym.engine.state import (
    SKIP,
    Arrival,
    State,
    elapsed,
    gain,
    is_free,
    just_closed,
    latest_weight,
    open_places,
    places_before,
    room,
)
from osm_gym.graphs.loading import GraphSource
from osm_gym.graphs.type_graph import GraphArrays, TypeGraph, find_edge
from osm_gym.signals.potential import (
    Potential,
    Support,
    alpha_beta,
    new_potential,
    reset_potential,
    support_of,
    update_potential,
    x_loss,
    y_loss,
)
from osm_gym.signals.scorer import TIE, Network, Scorer, load_scorer, score
from osm_gym.signals.shortlist import FeatureSet
from osm_gym.support.arrays import Flags, Floats, Indices, Ints, Singles, row_starts, running_totals, signed, sums_by
from osm_gym.support.compiled import copy_into, inline, kernel
from osm_gym.support.errors import InputError
from osm_gym.support.files import PathLike
from osm_gym.support.heaps import push, replace_least
from osm_gym.support.spans import span
from osm_gym.support.streams import Stream, below, new_stream, stream_key, uniform

__all__ = [
    "NO_KEY",
    "SKIP",
    "TIE",
    "Arrival",
    "FeatureSet",
    "Flags",
    "Floats",
    "GraphArrays",
    "GraphSource",
    "Guarantee",
    "Indices",
    "InputError",
    "Ints",
    "Network",
    "PathLike",
    "Policy",
    "Potential",
    "Problem",
    "Program",
    "Proof",
    "Scorer",
    "Singles",
    "State",
    "Stream",
    "Support",
    "TypeGraph",
    "Urn",
    "alpha_beta",
    "below",
    "copy_into",
    "draw_edge",
    "edge_key",
    "edge_of",
    "elapsed",
    "find_edge",
    "gain",
    "gather_free",
    "if_free",
    "inline",
    "is_free",
    "just_closed",
    "kernel",
    "key_if_free",
    "largest_gain",
    "latest_weight",
    "load_scorer",
    "new_potential",
    "new_stream",
    "new_urn",
    "open_places",
    "places_before",
    "push",
    "replace_least",
    "reset_potential",
    "room",
    "row_starts",
    "running_totals",
    "score",
    "signed",
    "span",
    "stream_key",
    "sums_by",
    "support_of",
    "uniform",
    "update_potential",
    "x_loss",
    "y_loss",
]
