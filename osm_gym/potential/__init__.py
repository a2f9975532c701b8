"""The paper's potential Φ(t) = α(t) X + β(t) Y, and what a match takes from X and from Y.

X = Σ gain_ij · x_ij, and Y = Σ_i λ_i ∫ p(ρ_i(t, w)) dw with p(ρ) = min(ρ / θ, 1). Write o for the x that type i
still has on its other edges. Then edge (i, j) is worth min(x_ij, (θ λ_i − o)^+) / θ to Y at each weight level.

A vertex of capacity c counts as c copies, each with x / c. A match goes to its lightest copy, which is always best.
"""

from osm_gym.potential.choice import POTENTIAL_PROOFS, best_unweighted, best_weighted
from osm_gym.potential.screen import (
    Screen,
    ScreenMemory,
    best_screened,
    catch_up,
    reset_screen,
    screen_memory,
    screen_of,
    update_screen,
)
from osm_gym.potential.support import (
    UNWEIGHTED_THETA,
    WEIGHTED_THETA,
    Potential,
    Support,
    build_support,
    lean_support_of,
    new_potential,
    opening_sums,
    support_of,
)
from osm_gym.potential.terms import (
    alpha_beta,
    reset_potential,
    update_potential,
    vertex_at,
    x_loss,
    y_loss,
    y_loss_up_to,
)

__all__ = [
    "POTENTIAL_PROOFS",
    "UNWEIGHTED_THETA",
    "WEIGHTED_THETA",
    "Potential",
    "Screen",
    "ScreenMemory",
    "Support",
    "alpha_beta",
    "best_screened",
    "best_unweighted",
    "best_weighted",
    "build_support",
    "catch_up",
    "lean_support_of",
    "new_potential",
    "opening_sums",
    "reset_potential",
    "reset_screen",
    "screen_memory",
    "screen_of",
    "support_of",
    "update_potential",
    "update_screen",
    "vertex_at",
    "x_loss",
    "y_loss",
    "y_loss_up_to",
]
