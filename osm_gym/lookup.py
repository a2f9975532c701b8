"""Policies by name: ours, and those that other packages add to the entry-point group `osm_gym.policies`."""

import copy
import functools
import os
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

from osm_gym.engine.policy import GREEDY_SUFFIX, Policy
from osm_gym.engine.problem import Problem
from osm_gym.policies import shipped
from osm_gym.signals.scorer import Scorer
from osm_gym.support.errors import InputError, unknown_name
from osm_gym.support.files import PathLike

_MOST_EDGES_TO_REFIT = 100_000  # A refit makes many passes over all the edges, dozens of times an episode.


@functools.cache
def _added() -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group="osm_gym.policies")}


def registered() -> list[str]:
    return sorted({*shipped(), *_added()})


def policy_class(name: str) -> Any:
    if name in shipped():
        return shipped()[name]
    if name not in _added():
        raise unknown_name("policy", name, registered())
    try:
        return _added()[name].load()
    except (ImportError, AttributeError) as error:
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


def suited_to(problem: Problem) -> list[str]:
    """The few policies worth adding to the default six on this problem, the most promising first."""
    graph, arrivals = problem.graph, problem.arrivals
    unsure = arrivals.misjudged or arrivals.log is not None
    names = []
    if graph.n_edges <= _MOST_EDGES_TO_REFIT:
        if unsure or not graph.unit_capacities:
            names.append("re-solve")
        if graph.weighted or graph.periods > 1 or arrivals.name == "ordered" or not graph.unit_capacities:
            names.append("mean-field")
    if graph.weighted and not graph.unit_capacities:
        names.append("dual-descent" if problem.may_wait else "display-ads")
    return [name for name in names if name in shipped() and not shipped()[name]().objection(problem)]


def _looks_like_path(text: str) -> bool:
    return bool(Path(text).suffix) or len(Path(text).parts) > 1 or os.path.isfile(text)  # noqa: PTH113 (Long names.)
