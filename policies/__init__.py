"""osm-gym's baselines and its learned policy, such as `policies.RegularizedGreedy`.

The classes are those that pyproject.toml registers, so a policy needs no entry here.
"""

from typing import Any

from osm_gym.engine import lookup as _lookup

# Tells this package from a user's own `policies.py`.
OSM_GYM_BASELINES = True


def _names() -> dict[str, str]:
    return {point.attr: name for name, point in _lookup.registered().items() if point.module.startswith("policies.")}


def __getattr__(attribute: str) -> Any:
    if attribute == "__all__":
        return list(_names())
    if attribute not in _names():
        raise AttributeError(f"module 'policies' has no attribute {attribute!r}. It has: {', '.join(_names())}.")
    return _lookup.policy_class(_names()[attribute])


def __dir__() -> list[str]:
    return list(_names())
