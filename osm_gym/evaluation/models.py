"""Models with stable-baselines3's `predict`, used without importing that library."""

import hashlib
import inspect
from typing import Any

import numpy as np
from gymnasium import spaces

from osm_gym.envs.batch import Batch
from osm_gym.envs.candidates_view import CandidatesView
from osm_gym.envs.vertex_views import EdgesView, LPView
from osm_gym.envs.view import View
from osm_gym.evaluation.stepping import Chooser
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.signals.features import N_FEATURES
from osm_gym.support.arrays import Singles
from osm_gym.support.errors import InputError


def _sizes(space: Any) -> Any:
    """Bounds are left out, since they follow the weights."""
    if isinstance(space, spaces.Dict):
        return {name: _sizes(part) for name, part in space.items()}
    return int(space.n) if isinstance(space, spaces.Discrete) else space.shape


def model_view(model: Any, name: str, graph: TypeGraph) -> View:
    """The view of the environment that the model was trained on."""
    observation, actions = _sizes(model.observation_space), _sizes(model.action_space)
    if isinstance(actions, int) and observation == ((actions - 1) * N_FEATURES,):
        return CandidatesView(actions - 1, getattr(model.observation_space, "pass_over", False))
    for view in (LPView(graph), EdgesView(graph)):
        if (observation, actions) == (_sizes(view.observation_space), _sizes(view.action_space)):
            return view
    raise InputError(
        f"The spaces of {name} do not fit {graph.name}. The model has {actions} actions and observes {observation}; "
        f"the graph has {graph.n_types} types and {graph.n_offline} offline vertices. Train it on this graph, with no "
        "wrapper that reshapes the spaces, or on OnlineStochasticMatchingCandidates-v0, which fits every graph."
    )


def model_chooser(model: Any) -> Chooser:
    takes_masks = "action_masks" in inspect.signature(model.predict).parameters
    normaliser = getattr(model, "get_vec_normalize_env", lambda: None)()
    state = None

    def choose(batch: Batch, floats: Singles) -> Any:
        nonlocal state
        observations = batch.observations(floats)
        extras: dict[str, Any] = {"action_masks": batch.masks.astype(bool)} if takes_masks else {}
        if state is not None:  # A recurrent model.
            extras |= {"state": state, "episode_start": np.zeros(batch.size, bool)}
        if normaliser is not None:
            observations = normaliser.normalize_obs(observations)
        actions, state = model.predict(observations, deterministic=True, **extras)
        return actions

    return choose


def model_digest(model: Any) -> str | None:
    """Of all that decides the model's actions, where that can be known."""
    network = getattr(model, "policy", None)
    if not hasattr(network, "state_dict") or getattr(model, "get_vec_normalize_env", lambda: None)() is not None:
        return None
    digest = hashlib.sha256(repr((network, getattr(model.observation_space, "pass_over", None))).encode())
    for tensor in model.policy.state_dict().values():
        digest.update(tensor.cpu().numpy().tobytes())
    return digest.hexdigest()
