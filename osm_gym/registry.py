"""Policies by name: ours, and those that other packages add to the entry-point group `osm_gym.policies`."""

import copy
import functools
import os
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

import numpy as np

from osm_gym.arrivals.protocol import ORDERED
from osm_gym.engine.policy import GREEDY_SUFFIX, SAFE_SUFFIX, Policy
from osm_gym.engine.problem import Problem
from osm_gym.features.scorer import Scorer
from osm_gym.guard.policy import Guarded
from osm_gym.policies import shipped
from osm_gym.support.errors import InputError, check_flag, unknown_name
from osm_gym.support.files import PathLike

_MAX_EDGES_TO_REFIT = 100_000  # A refit makes many passes over all the edges, dozens of times an episode.
# Of edges × vertices × episodes, since an exact solve may pass over the edges once for each vertex.
_MAX_RE_SOLVING, _USUAL_EPISODES = 1e10, 10_000
_MAX_STATE_BITS = 10  # Backward induction then takes no longer than the episodes do.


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


def split_suffixes(text: str) -> tuple[str, bool, bool]:
    """A name or path without `+greedy` and `+safe`, which may come in either order, and whether it had each."""
    stem = text
    while stem.endswith((GREEDY_SUFFIX, SAFE_SUFFIX)):
        stem = stem.rpartition("+")[0]
    return stem, GREEDY_SUFFIX in text[len(stem) :], SAFE_SUFFIX in text[len(stem) :]


def make_policy(source: PathLike | Scorer | Policy, *, greedy: bool = False, safe: bool = False) -> Policy:
    """A compiled policy. A registered name always wins over a file of that name.

    Args:
        source: A name from `osm-gym list`, a saved scorer or its path, or a `Policy`, which is copied.
        greedy: Take the largest gain where the policy would skip. "NAME+greedy" is the same.
        safe: Overrule the policy where it would lose Regularized Greedy's guarantee. "NAME+safe" is the same.
    """
    greedy, safe = check_flag("greedy", greedy), check_flag("safe", safe)
    if isinstance(source, str | os.PathLike):
        stem, greedy_by_name, safe_by_name = split_suffixes(os.fspath(source))
        greedy, safe = greedy or greedy_by_name, safe or safe_by_name
        named = isinstance(source, str) and (stem in registered() or not _looks_like_path(stem))
        policy: Policy = policy_class(stem)(greedy=greedy) if named else policy_class("learned")(stem, greedy=greedy)
    elif isinstance(source, Scorer):
        policy = policy_class("learned")(source, greedy=greedy)
    elif isinstance(source, Policy):
        policy = copy.copy(source)
        policy.greedy |= greedy
    else:
        raise InputError(f"A policy is a name or the path of a saved policy, not a {type(source).__name__}.")
    return Guarded(policy) if safe and not isinstance(policy, Guarded) else policy


def suited_to(problem: Problem) -> list[str]:
    """The few policies worth adding to the default six on this problem. The paper's problem gets none."""
    graph, arrivals = problem.graph, problem.arrivals
    unsure, roomy = arrivals.misjudged or arrivals.log is not None, graph.capacities.max() > 1
    if not (graph.weighted or roomy or graph.periods > 1 or ORDERED in arrivals.traits or unsure):
        return []
    may_refit, exact = graph.n_edges <= _MAX_EDGES_TO_REFIT, policy_class("optimal-online")()
    re_solving = graph.n_edges * sum(graph.shape) * (_USUAL_EPISODES if arrivals.log is None else len(arrivals.log))
    suits = {
        "optimal-online": np.log2(graph.capacities + 1).sum() <= _MAX_STATE_BITS and not exact.extension(problem),
        "mean-field": may_refit,
        "re-solve": may_refit and re_solving <= _MAX_RE_SOLVING and (roomy or unsure),
        "display-ads": roomy and not problem.may_wait,
        "dual-descent": roomy and problem.may_wait,
    }
    return [name for name, suited in suits.items() if suited and not policy_class(name)().checked_objection(problem)]


def _looks_like_path(text: str) -> bool:
    return bool(Path(text).suffix) or len(Path(text).parts) > 1 or os.path.isfile(text)  # noqa: PTH113 (Long names.)
