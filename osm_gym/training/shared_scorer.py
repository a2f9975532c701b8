"""A MaskablePPO policy with one scorer for all candidates, and its export. The design is this project's own."""

import copy
import itertools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.distributions import MaskableCategoricalDistribution
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import nn

from osm_gym.engine.shortlist import FeatureSet
from osm_gym.engine.view import CANDIDATES_V1, FLEET, MAIN
from osm_gym.models.fleets.features import END_COLUMNS, FLEET_FEATURE_SET
from osm_gym.models.matching.features.market import MARKET_FEATURE_SET
from osm_gym.models.matching.features.observed import (
    LP_FEATURE_SET,
    NO_LP_FEATURE_SET,
    checked_keys,
    describe_observations,
)
from osm_gym.models.matching.features.paper import MAY_WAIT, PAPER_FEATURE_SET, PRESENT
from osm_gym.models.scorer import TIE, Scorer
from osm_gym.support.errors import InputError
from osm_gym.support.files import PathLike

_NEVER = -1e8  # The logit of an action that must not be taken.
_EXTRA_CRITIC_INPUTS = 2  # The places that are left, and the size of the gains.


class _Embedding(nn.Linear):
    """A first layer that adds a learned vector for the vertex at each end of a trip."""

    def __init__(self, inputs: int, units: int, n_offline: int) -> None:
        super().__init__(inputs, units)
        self.vectors = nn.Parameter(torch.zeros(2, n_offline + 1, units))

    def forward(self, rows: torch.Tensor) -> torch.Tensor:
        n_offline = self.vectors.shape[1] - 1
        numbers = rows[:, END_COLUMNS] * n_offline
        vertices = numbers.round().long()
        if ((numbers - vertices).abs() > 0.01).any():
            raise InputError(
                f"This fleet does not have {n_offline} offline vertices. Give its own offline_labels as vertices."
            )
        return super().forward(rows) + self.vectors[0][vertices[:, 0]] + self.vectors[1][vertices[:, 1]]


def _layers(widths: list[int], n_offline: int) -> list[nn.Module]:
    first, *later = itertools.pairwise(widths)
    linear = [_Embedding(*first, n_offline) if n_offline else nn.Linear(*first), *(nn.Linear(*pair) for pair in later)]
    return [part for layer in linear for part in (layer, nn.ReLU())]


def with_skipping(scores: torch.Tensor, table: torch.Tensor) -> torch.Tensor:
    """Convert the present candidates' scores to a logit for each position of the shortlist, and one for the skip.

    The skip's logit is 0, unless a match is sure to be as good. Then it is ruled out, as empty positions are.
    """
    present = table[:, :, PRESENT] > 0
    placed = table.new_full(present.shape, _NEVER).masked_scatter(present, scores)
    must_match = present[:, :1] & (table[:, :1, MAY_WAIT] == 0)
    return torch.cat([placed, must_match.to(placed.dtype) * _NEVER], dim=1)


def _shortlist_logits(scorer: nn.Sequential, observations: torch.Tensor) -> torch.Tensor:
    table = observations.reshape(len(observations), -1, scorer[0].in_features)
    return with_skipping(scorer(table[table[:, :, PRESENT] > 0]), table)


class _Neighbours(NamedTuple):
    """The free neighbours in a batch of the main environment's observations."""

    rows: torch.Tensor  # The features of each neighbour.
    owners: torch.Tensor  # The index of the observation that each neighbour is in.
    vertices: torch.Tensor  # The action that takes each neighbour.
    may_skip: torch.Tensor  # For each observation, whether the skip is offered.
    summary: torch.Tensor  # For each observation, what the critic reads.
    n_actions: int


def _neighbours(observations: dict[str, torch.Tensor], features: FeatureSet) -> _Neighbours:
    shown = {key: tensor.numpy(force=True) for key, tensor in observations.items()}
    device = observations["gain"].device
    rows, owners, vertices = (torch.as_tensor(part, device=device) for part in describe_observations(shown, features))
    count, n_actions = shown["action_mask"].shape
    choices = torch.bincount(owners, minlength=count)
    may_skip = (choices == 0) | (observations["may_wait"][:, 0] > 0 if "may_wait" in shown else False)
    mean_row = rows.new_zeros(count, rows.shape[1]).index_add_(0, owners, rows) / choices.clamp(min=1)[:, None]
    places = observations.get("room", observations["held"] == 0).sum(dim=1)
    summary = torch.column_stack([mean_row, places.log1p() / 2, observations["gain"].amax(dim=1).log1p()])
    return _Neighbours(rows, owners, vertices, may_skip, summary, n_actions)


def _vertex_logits(scorer: nn.Sequential, neighbours: _Neighbours) -> torch.Tensor:
    scores = scorer(neighbours.rows.to(scorer[0].weight.dtype))[:, 0]
    logits = scores.new_full((len(neighbours.may_skip), neighbours.n_actions), _NEVER)
    logits[neighbours.may_skip, -1] = 0
    return logits.index_put_((neighbours.owners, neighbours.vertices), scores)


class _Heads(nn.Module):
    """The actor and the critic, which stable-baselines3 calls an MLP extractor. The actor gives the logits directly."""

    def __init__(self, features: FeatureSet, hidden: list[int], n_offline: int) -> None:
        super().__init__()
        width = len(features.names)
        self._ranked = features.ranked
        self.scorer = nn.Sequential(*_layers([width, *hidden], n_offline), nn.Linear(hidden[-1], 1))
        critic_width = width if features.ranked else width + _EXTRA_CRITIC_INPUTS
        self.critic = nn.Sequential(*_layers([critic_width, *hidden], n_offline))

    def forward(self, candidates: Any) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(candidates), self.forward_critic(candidates)

    def forward_actor(self, candidates: Any) -> torch.Tensor:
        return (_shortlist_logits if self._ranked else _vertex_logits)(self.scorer, candidates)

    def forward_critic(self, candidates: Any) -> torch.Tensor:
        return self.critic(candidates[:, : self.critic[0].in_features] if self._ranked else candidates.summary)


class _Table(BaseFeaturesExtractor):
    """A features extractor that takes `features` out of a shortlist's dict observation."""

    def __init__(self, observation_space: spaces.Dict) -> None:
        super().__init__(observation_space, spaces.flatdim(observation_space))

    def forward(self, observations: dict[str, torch.Tensor]) -> torch.Tensor:
        return observations["features"]


def _feature_set(observation_space: Any, action_space: Any) -> FeatureSet:
    """Return the features that go with these spaces, or refuse them."""
    is_dict = isinstance(observation_space, spaces.Dict)
    shown = observation_space.spaces if is_dict else {"features": observation_space}
    if "destination" in shown:
        raise InputError(f"On a fleet, SharedScorerPolicy needs features of both ends of a trip. Use {FLEET}.")
    if "lp_value" in shown:
        return LP_FEATURE_SET
    if "arrival_type" in shown and "lp_share" not in shown:
        return NO_LP_FEATURE_SET
    for features in (MARKET_FEATURE_SET, FLEET_FEATURE_SET) if is_dict else (PAPER_FEATURE_SET,):
        if getattr(shown.get("features"), "shape", None) == ((action_space.n - 1) * len(features.names),):
            return features
    raise InputError(
        f"SharedScorerPolicy cannot read these observations. Use {MAIN} or a shortlist, such as {CANDIDATES_V1}, "
        "with no wrapper that changes them."
    )


class SharedScorerPolicy(MaskableActorCriticPolicy):
    """A policy for MaskablePPO that scores each free neighbour with the same small network, so it fits any graph.

    It trains on OnlineStochasticMatching-v1, with or without the LP, and on the shortlist environments.

    Args:
        observation_space: the environment's observation space, which MaskablePPO passes.
        action_space: the environment's action space, which MaskablePPO passes.
        net_arch: the network's hidden widths, by default [32, 32]. Give it in `policy_kwargs`.
        vertices: on one fleet, its `offline_labels`. The network then also learns a vector for each vertex as the
            origin and as the destination of a trip, and plays only with these labels. Give it in `policy_kwargs`.
    """

    learned_to_skip: torch.Tensor  # Whether it has trained where waiting can pay. It is saved with the weights.

    def __init__(
        self,
        observation_space: Any,
        action_space: Any,
        *args: Any,
        net_arch: list[int] | None = None,
        vertices: Iterable[str] = (),
        **kwargs: Any,
    ) -> None:
        if "use_sde" in kwargs:  # Only the algorithms without masks pass this.
            raise InputError("SharedScorerPolicy follows the action mask. Train it with sb3-contrib's MaskablePPO.")
        self.tie_breaker = np.random.default_rng(torch.initial_seed())
        self.feature_set = _feature_set(observation_space, action_space)
        self.scores_vertices = not self.feature_set.ranked
        if isinstance(vertices, str) or not isinstance(vertices, Iterable):
            raise InputError(f"vertices must be the fleet's offline_labels, not {vertices!r}.")
        self.vertices = tuple(map(str, vertices))
        if self.vertices and self.feature_set is not FLEET_FEATURE_SET:
            raise InputError(f"Only {FLEET} says which vertices a match joins. Leave out vertices.")
        if isinstance(observation_space, spaces.Dict):
            kwargs["features_extractor_class"] = _Table
        super().__init__(observation_space, action_space, *args, net_arch=list(net_arch or (32, 32)), **kwargs)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"vertices": self.vertices}

    def _build(self, lr_schedule: Callable[[float], float]) -> None:
        if self.scores_vertices:
            self.register_buffer("learned_to_skip", torch.tensor(False))
        self.mlp_extractor = _Heads(self.feature_set, self.net_arch, len(self.vertices))
        self.action_net, self.value_net = nn.Identity(), nn.Linear(self.net_arch[-1], 1)
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)

    def obs_to_tensor(self, observation: Any) -> tuple[Any, bool]:
        """Take the main environment's observations in any size, and not only in that of training."""
        if not self.scores_vertices:
            return super().obs_to_tensor(observation)
        shown = checked_keys(observation, self.feature_set)
        is_batch = np.ndim(shown["gain"]) > 1
        tensors = {key: torch.tensor(np.asarray(value), device=self.device) for key, value in shown.items()}
        return {key: tensor if is_batch else tensor[None] for key, tensor in tensors.items()}, is_batch

    def extract_features(self, obs: Any, features_extractor: Any = None) -> Any:
        if self.scores_vertices:
            return _neighbours(obs, self.feature_set)
        return super().extract_features(obs, features_extractor)

    def evaluate_actions(self, obs: Any, actions: torch.Tensor, action_masks: Any = None) -> Any:
        if self.scores_vertices and "may_wait" in obs:
            self.learned_to_skip |= obs["may_wait"].any()
        return super().evaluate_actions(obs, actions, action_masks)

    def get_distribution(self, obs: Any, action_masks: Any = None) -> Any:
        distribution = self._get_action_dist_from_latent(self.mlp_extractor.forward_actor(self.extract_features(obs)))
        if action_masks is not None:
            distribution.apply_masking(action_masks)
        return distribution

    def predict_values(self, obs: Any) -> torch.Tensor:
        return self.value_net(self.mlp_extractor.forward_critic(self.extract_features(obs)))

    def _get_action_dist_from_latent(self, latent_pi: torch.Tensor) -> Any:
        return MaskableCategoricalDistribution(latent_pi.shape[1]).proba_distribution(latent_pi)

    def _predict(self, observation: Any, deterministic: bool = False, action_masks: Any = None) -> torch.Tensor:
        if not deterministic:
            return super()._predict(observation, deterministic, action_masks)
        # Use the precision and the tie rule of the compiled scorer, so that the two choose alike.
        scorer = copy.deepcopy(self.mlp_extractor.scorer).double()
        if self.scores_vertices:
            logits = _vertex_logits(scorer, self.extract_features(observation))
            if not self.learned_to_skip:  # Training never weighed its scores against the skip's 0.
                logits[:, -1] = _NEVER / 2
        else:
            table = observation["features"] if isinstance(observation, dict) else observation
            logits = _shortlist_logits(scorer, table.double())
        if action_masks is not None:
            logits[~torch.as_tensor(np.asarray(action_masks, bool)).reshape(logits.shape)] = -np.inf
        ties = (logits >= logits.max(dim=1, keepdim=True).values - TIE).float()
        if self.scores_vertices:
            priorities = 2 + self.tie_breaker.random((len(ties), ties.shape[1] - 1))  # The skip, at 1, comes last.
            ties[:, :-1] *= torch.as_tensor(priorities, device=ties.device)
        return ties.argmax(dim=1)

    def scorer(self, training: dict[str, Any] | None = None) -> Scorer:
        """Return a copy of the network, in the form that runs compiled."""
        linear = [layer for layer in self.mlp_extractor.scorer if isinstance(layer, nn.Linear)]
        layers = [(layer.weight.numpy(force=True).copy(), layer.bias.numpy(force=True).copy()) for layer in linear]
        if self.scores_vertices:
            return Scorer(layers, None, training or {}, self.feature_set, bool(self.learned_to_skip))
        embedding = linear[0].vectors.numpy(force=True).copy() if isinstance(linear[0], _Embedding) else None
        return Scorer(
            layers,
            int(self.action_space.n) - 1,
            training or {},
            self.feature_set,
            embedding=embedding,
            vertices=self.vertices,
        )


def follow_feature(policy: SharedScorerPolicy, name: str, sharpness: float) -> None:
    """Make the scores `sharpness` times one feature, which two units of each layer carry through."""
    *hidden, last = [layer for layer in policy.mlp_extractor.scorer if isinstance(layer, nn.Linear)]
    with torch.no_grad():
        for layer in hidden:
            layer.weight[:2], layer.bias[:2] = 0, 0
        hidden[0].weight[:2, policy.feature_set.names.index(name)] = torch.tensor([1.0, -1.0])
        for layer in hidden[1:]:
            layer.weight[:2, :2] = torch.eye(2)
        last.weight[:], last.bias[:] = 0, 0
        last.weight[0, :2] = torch.tensor([sharpness, -sharpness])


def to_scorer(model: Any, training: dict[str, Any] | None = None) -> Scorer:
    """Return a model's network as a `Scorer`, or raise an error if it cannot run compiled."""
    if not isinstance(getattr(model, "policy", None), SharedScorerPolicy):
        raise InputError("Only a model with SharedScorerPolicy can be exported. Pass any other to compare as it is.")
    if model.get_vec_normalize_env() is not None and model.get_vec_normalize_env().norm_obs:
        raise InputError("A scorer reads the features as they are. Train with norm_obs=False.")
    return model.policy.scorer(training)


def export_scorer(model: Any, path: PathLike) -> None:
    """Write a model's scorer to a small JSON file, which `compare` and `make_policy` run without torch.

    Args:
        model: a MaskablePPO model whose policy is a `SharedScorerPolicy`.
        path: the file to write.
    """
    to_scorer(model, {"steps": model.num_timesteps}).save(path)
