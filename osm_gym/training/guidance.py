"""Two pulls on the scorer besides PPO's: towards exact lessons, and towards an anchor.

The regret reward values a vertex as a prophet would. Followed freely, it ends a little below mean-field's prices,
so the anchor is the policy that the scorer started as. On the paper's problem `learned-v1` is about as good as those
prices but errs elsewhere, and there the anchor is a blend, which beats both.
"""

from pathlib import Path
from typing import Any

import torch
from torch.nn.functional import cross_entropy, linear

from osm_gym import policies
from osm_gym.features.market import MARKET_FEATURES
from osm_gym.features.paper import N_FEATURES, PRESENT
from osm_gym.features.scorer import Scorer, load_scorer
from osm_gym.training.imitation import Lessons
from osm_gym.training.shared_scorer import with_skipping

_ANCHORED_ROWS, _LESSON_ROWS = 1024, 512  # In a gradient step.
_ANCHOR, _BLENDED_ANCHOR = 0.2, 1.0  # The weights of the pull. A lesson's is 1.
_SHARE_OF_V1 = 0.5
_SIGNS_OF_A_MARKET = [MARKET_FEATURES.index(name) for name in ("weighted", "room", "dual_share", "dual_slack")]


def _scores(scorer: Scorer, rows: torch.Tensor) -> torch.Tensor:
    for number, (weights, biases) in enumerate(scorer.layers):
        rows = linear(rows.relu() if number else rows, torch.as_tensor(weights), torch.as_tensor(biases))
    return rows[:, 0]


def guide(model: Any, lessons: Lessons | None, feature: str, sharpness: float) -> None:
    """Add both pulls to each of the model's gradient steps. It started with the scores `sharpness` × `feature`."""
    actor, v1 = model.policy.mlp_extractor.forward_actor, load_scorer(Path(policies.__path__[0], "learned-v1.json"))

    def anchor_loss(played: torch.Tensor) -> torch.Tensor:
        table = played.reshape(len(played), -1, len(MARKET_FEATURES))
        present, plain = table[:, :, PRESENT] > 0, (table[:, :, _SIGNS_OF_A_MARKET] == 0).flatten(1).all(dim=1)
        rows, blended = table[present], plain[:, None].expand_as(present)[present]
        scores = sharpness * rows[:, MARKET_FEATURES.index(feature)]
        scores += _SHARE_OF_V1 * blended * _scores(v1, rows[:, :N_FEATURES])
        losses = cross_entropy(actor(played), with_skipping(scores, table).softmax(dim=1), reduction="none")
        return (torch.where(plain, _BLENDED_ANCHOR, _ANCHOR) * losses).mean()

    def pull(*_: Any) -> None:
        played = torch.as_tensor(model.rollout_buffer.observations["features"]).flatten(end_dim=-2)
        loss = anchor_loss(played[torch.randint(len(played), (_ANCHORED_ROWS,))])
        if lessons is not None:
            chosen = torch.randint(len(lessons.features), (_LESSON_ROWS,))
            loss += cross_entropy(actor(lessons.features[chosen]), lessons.chances[chosen])
        loss.backward()

    model.policy.optimizer.register_step_pre_hook(pull)
