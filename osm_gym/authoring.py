"""All that a compiled policy is written with, ours included. docs/writing-policies.md is the guide.

The names in `__all__` work in every later release. The others are parts of the shipped policies, and may change.
"""

from osm_gym.engine.choices import Urn, draw_edge, gather_free, if_free, largest_gain, new_urn
from osm_gym.engine.guarantee import Guarantee, Proof
from osm_gym.engine.policy import Policy
from osm_gym.engine.problem import Problem
from osm_gym.engine.program import Program
from osm_gym.engine.state import SKIP, Arrival, State, elapsed, gain, is_free, just_closed, latest_weight, room
from osm_gym.graphs.type_graph import GraphArrays
from osm_gym.support.arrays import signed
from osm_gym.support.compiled import copy_into, inline, kernel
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
    "Proof",
    "State",
    "Stream",
    "Urn",
    "below",
    "copy_into",
    "draw_edge",
    "elapsed",
    "gain",
    "gather_free",
    "if_free",
    "inline",
    "is_free",
    "just_closed",
    "kernel",
    "largest_gain",
    "latest_weight",
    "new_urn",
    "room",
    "signed",
    "span",
    "uniform",
]

# The parts of the shipped policies. Nothing below is promised.
# ruff: noqa: F401
from osm_gym.engine.choices import NO_KEY, edge_key, edge_of, key_if_free
from osm_gym.engine.remaining_rates import rate_ahead
from osm_gym.engine.state import open_places
from osm_gym.features.scorer import TIE, Network, Scorer, load_scorer, score
from osm_gym.features.shortlist import FeatureSet
from osm_gym.graphs.loading import GraphSource
from osm_gym.graphs.type_graph import TypeGraph, find_edge
from osm_gym.potential import (
    POTENTIAL_PROOFS,
    Potential,
    Screen,
    ScreenMemory,
    Support,
    alpha_beta,
    best_screened,
    best_unweighted,
    best_weighted,
    catch_up,
    lean_support_of,
    new_potential,
    reset_potential,
    reset_screen,
    screen_memory,
    screen_of,
    support_of,
    update_potential,
    update_screen,
    vertex_at,
    x_loss,
    y_loss,
)
from osm_gym.potential.runs import Runs, opening_runs, raise_lightest, reset_runs
from osm_gym.prices.fluid import (
    FluidMemory,
    FluidPlan,
    fluid_memory,
    fluid_plan,
    fluid_price,
    refit_fluid,
    start_fluid,
)
from osm_gym.prices.held import replaces
from osm_gym.prices.mean_field import (
    FieldMemory,
    FieldPlan,
    advance_field,
    field_memory,
    field_plan,
    field_price,
    pass_work,
    start_field,
    update_field,
)
from osm_gym.prices.timing import progress, refit_is_due
from osm_gym.support.arrays import Floats, Indices, Ints, Singles, row_starts, running_totals
from osm_gym.support.files import PathLike
from osm_gym.support.streams import new_stream, stream_key
