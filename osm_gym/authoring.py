"""What a compiled policy is written with. docs/policies.md has an example."""

from osm_gym.engine.choices import Urn, draw_edge, gather_free, if_free, largest_gain, new_urn
from osm_gym.engine.policy import Guarantee, Policy
from osm_gym.engine.problem import Problem
from osm_gym.engine.program import Program
from osm_gym.engine.state import SKIP, Arrival, State, gain, is_free, just_closed
from osm_gym.graphs.type_graph import GraphArrays
from osm_gym.support.arrays import signed
from osm_gym.support.compiled import inline
from osm_gym.support.spans import span
from osm_gym.support.streams import Stream, below, uniform

__all__ = [
    "SKIP",
    "Arrival",
    "GraphArrays",
    "Guarantee",
    "Policy",
    "Problem",
    "Program",
    "State",
    "Stream",
    "Urn",
    "below",
    "draw_edge",
    "gain",
    "gather_free",
    "if_free",
    "inline",
    "is_free",
    "just_closed",
    "largest_gain",
    "new_urn",
    "signed",
    "span",
    "uniform",
]
