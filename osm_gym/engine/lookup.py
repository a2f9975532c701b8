"""Policies by name, through the entry-point group `osm_gym.policies`."""

import copy
import functools
import os
import sys
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

from osm_gym.engine.policy import GREEDY_SUFFIX, Policy
from osm_gym.engine.scorer import Scorer
from osm_gym.support.errors import InputError, unknown_name
from osm_gym.support.files import PathLike


@functools.cache
def registered() -> dict[str, EntryPoint]:
    return {point.name: point for point in sorted(entry_points(group="osm_gym.policies"))}


def policy_class(name: str) -> Any:
    if not registered():
        raise InputError("No policies are registered. Install osm-gym with pip, which records their names.")
    if name not in registered():
        raise unknown_name("policy", name, registered())
    point = registered()[name]
    try:
        return point.load()
    except (ImportError, AttributeError) as error:
        found = getattr(sys.modules.get("policies"), "__file__", None)
        if point.module.startswith("policies.") and found and not hasattr(sys.modules["policies"], "OSM_GYM_BASELINES"):
            raise InputError(f"{found} hides osm-gym's own `policies` package. Rename it.") from error
        raise InputError(f"Cannot load the policy {name} ({error}). Install its package again.") from error


def make_policy(source: PathLike | Scorer | Policy, *, greedy: bool = False) -> Policy:
    """A policy from its name or from a saved scorer's path. "NAME+greedy" is the same as `greedy=True`."""
    if isinstance(source, Policy):
        policy = copy.copy(source)
        policy.greedy |= greedy
        return policy
    if isinstance(source, str) and source.endswith(GREEDY_SUFFIX):
        return make_policy(source.removesuffix(GREEDY_SUFFIX), greedy=True)
    if not isinstance(source, str | os.PathLike | Scorer):
        raise InputError(f"A policy is a name or the path of a saved policy, not a {type(source).__name__}.")
    if isinstance(source, str) and (source in registered() or not _looks_like_path(source)):
        return policy_class(source)(greedy=greedy)
    return policy_class("learned")(source, greedy=greedy)


def _looks_like_path(text: str) -> bool:
    return bool(Path(text).suffix) or len(Path(text).parts) > 1 or os.path.isfile(text)  # noqa: PTH113 (Long names.)
