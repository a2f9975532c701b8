"""A MaskablePPO policy with one scorer for all candidates, and its export."""

import copy
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import nn

from osm_gym.features.fleet import FLEET_FEATURE_SET
from osm_gym.features.market import MARKET_FEATURE_SET
from osm_gym.features.paper import MAY_WAIT, PAPER_FEATURE_SET, PRESENT
from osm_gym.features.scorer import TIE, Scorer
from osm_gym.features.shortlist import FeatureSet
from osm_gym.support.errors import InputError
from osm_gym.support.files import PathLike

_NEVER = -1e8


def _layers(widths: list[int]) -> list[nn.Module]:
    return [part for pair in itertools.pairwise(widths) for part in (nn.Linear(*pair), nn.ReLU())]


def with_skipping(scores: torch.Tensor, table: torch.Tensor) -> torch.Tensor:
    """The present candidates' scores in their places, and then 0 for skipping, unless a match is sure to be as good."""
    present = table[:, :, PRESENT] > 0
    placed = table.new_full(present.shape, _NEVER).masked_scatter(present, scores)
    must_match = present[:, :1] & (table[:, :1, MAY_WAIT] == 0)
    return torch.cat([placed, must_match.to(placed.dtype) * _NEVER], dim=1)


def _logits(scorer: nn.Sequential, observations: torch.Tensor) -> torch.Tensor:
    table = observations.reshape(len(observations), -1, scorer[0].in_features)
    return with_skipping(scorer(table[table[:, :, PRESENT] > 0]), table)


class _Heads(nn.Module):
    """What stable-baselines3 calls an MLP extractor. Its actor gives the logits themselves."""

    def __init__(self, width: int, hidden: list[int]) -> None:
        super().__init__()
        self.scorer = nn.Sequential(*_layers([width, *hidden]), nn.Linear(hidden[-1], 1))
        self.critic = nn.Sequential(*_layers([width, *hidden]))

    def forward(self, observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(observations), self.forward_critic(observations)

    def forward_actor(self, observations: torch.Tensor) -> torch.Tensor:
        return _logits(self.scorer, observations)

    def forward_critic(self, observations: torch.Tensor) -> torch.Tensor:
        return self.critic(observations[:, : self.critic[0].in_features])


class _Table(BaseFeaturesExtractor):
    """Takes the features out of a dict observation."""

    def __init__(self, observation_space: spaces.Dict) -> None:
        super().__init__(observation_space, spaces.flatdim(observation_space["features"]))

    def forward(self, observations: dict[str, torch.Tensor]) -> torch.Tensor:
        return observations["features"]


def _feature_set(observation_space: Any) -> FeatureSet:
    if not isinstance(observation_space, spaces.Dict):
        return PAPER_FEATURE_SET
    sizes = {name: spaces.flatdim(space) for name, space in observation_space.items()}
    is_fleet = sizes.get("features") == (sizes.get("action_mask", 0) - 1) * len(FLEET_FEATURE_SET.names)
    return FLEET_FEATURE_SET if is_fleet else MARKET_FEATURE_SET


class SharedScorerPolicy(MaskableActorCriticPolicy):
    """For any shortlist environment. `net_arch` lists the scorer's hidden widths (default [32, 32])."""

    def __init__(
        self, observation_space: Any, action_space: Any, *args: Any, net_arch: list[int] | None = None, **kwargs: Any
    ) -> None:
        table = observation_space
        if isinstance(observation_space, spaces.Dict):
            table = observation_space.spaces.get("features")
            kwargs["features_extractor_class"] = _Table
        if getattr(table, "shape", None) != ((action_space.n - 1) * len(_feature_set(observation_space).names),):
            raise InputError("SharedScorerPolicy scores candidates. Use OnlineStochasticMatchingCandidates-v1 or -v0.")
        super().__init__(observation_space, action_space, *args, net_arch=list(net_arch or (32, 32)), **kwargs)

    def _build(self, lr_schedule: Callable[[float], float]) -> None:
        self.mlp_extractor = _Heads(len(_feature_set(self.observation_space).names), self.net_arch)
        self.action_net, self.value_net = nn.Identity(), nn.Linear(self.net_arch[-1], 1)
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)

    def _predict(self, observation: Any, deterministic: bool = False, action_masks: Any = None) -> torch.Tensor:
        if not deterministic:
            return super()._predict(observation, deterministic, action_masks)
        # The precision and the tie rule of the compiled scorer, so that the two choose alike.
        table = observation["features"] if isinstance(observation, dict) else observation
        logits = _logits(copy.deepcopy(self.mlp_extractor.scorer).double(), table.double())
        if action_masks is not None:
            logits[~torch.as_tensor(np.asarray(action_masks, bool)).reshape(logits.shape)] = -np.inf
        return (logits >= logits.max(dim=1, keepdim=True).values - TIE).int().argmax(dim=1)


def follow_feature(policy: SharedScorerPolicy, name: str, sharpness: float) -> None:
    """Make the scores `sharpness` times one feature, which two units of each layer carry through."""
    *hidden, last = [layer for layer in policy.mlp_extractor.scorer if isinstance(layer, nn.Linear)]
    with torch.no_grad():
        for layer in hidden:
            layer.weight[:2], layer.bias[:2] = 0, 0
        hidden[0].weight[:2, _feature_set(policy.observation_space).names.index(name)] = torch.tensor([1.0, -1.0])
        for layer in hidden[1:]:
            layer.weight[:2, :2] = torch.eye(2)
        last.weight[:], last.bias[:] = 0, 0
        last.weight[0, :2] = torch.tensor([sharpness, -sharpness])


def to_scorer(model: Any, training: dict[str, Any] | None = None) -> Scorer:
    if not isinstance(getattr(model, "policy", None), SharedScorerPolicy):
        raise InputError("Only a model with SharedScorerPolicy can be exported. Pass any other to compare as it is.")
    if model.get_vec_normalize_env() is not None and model.get_vec_normalize_env().norm_obs:
        raise InputError("A scorer reads the features as they are. Train with norm_obs=False.")
    linear = [layer for layer in model.policy.mlp_extractor.scorer if isinstance(layer, nn.Linear)]
    layers = [(layer.weight.numpy(force=True).copy(), layer.bias.numpy(force=True).copy()) for layer in linear]
    return Scorer(layers, int(model.action_space.n) - 1, training or {}, _feature_set(model.observation_space))


def export_scorer(model: Any, path: PathLike) -> None:
    """Write the model's scorer to a small JSON file, which `compare` and `make_policy` run without torch."""
    to_scorer(model, {"steps": model.num_timesteps}).save(path)
