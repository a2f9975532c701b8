"""One warning for a learner that ignores the action mask."""

import warnings

import numpy as np

# (actions, the share of them that is illegal). A learner on a shortlist starts above a half, and soon falls below it.
_THRESHOLDS = ((2_048, 0.85), (20_480, 0.5))
CALLS_A_CHECK = 64


def warn_of_illegal_actions(status: np.ndarray, has_shortlist: bool) -> bool:
    """Look at the slots' counts of actions, and return whether it warned."""
    actions = int(status["actions"].sum())
    illegal = int(status["illegal_actions"].sum())
    thresholds = _THRESHOLDS if has_shortlist else ((_THRESHOLDS[0][0], 0.5),)
    if not any(actions >= least and illegal > share * actions for least, share in thresholds):
        return False
    other = "" if has_shortlist else ", or OnlineStochasticMatchingCandidates-v1, on which plain PPO learns"
    warnings.warn(
        f"{illegal / actions:.0%} of the {actions:,} actions so far were illegal, and each skipped its arrival. "
        f"Use a learner that follows the action mask, such as sb3-contrib's MaskablePPO{other}.",
        stacklevel=5,
    )
    return True
