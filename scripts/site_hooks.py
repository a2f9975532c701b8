"""For MkDocs: puts every shipped policy into the API reference, so that a new one needs no entry of its own."""

import inspect
import itertools
from typing import Any

from osm_gym.policies import shipped

_MARK = "<!-- every shipped policy -->"
_FAMILY = """### {names}

::: {module}
    options: {{show_root_heading: false, show_root_toc_entry: false, members: false}}
"""
_CLASS = """::: {module}.{policy.__name__}
    options: {{heading_level: 4, members: {members}}}
"""


def _added_methods(policy: type) -> list[str]:
    inherited = {member for base in policy.__bases__ for member in dir(base)}
    return [
        name for name, value in vars(policy).items() if callable(value) and name not in inherited and name[0] != "_"
    ]


def _family(module: str, policies: list[Any]) -> str:
    """In the file's order, since a class's docstring may lean on the file's and on the class before it."""
    policies = sorted(policies, key=lambda policy: inspect.getsourcelines(policy)[1])
    classes = [_CLASS.format(module=module, policy=one, members=_added_methods(one) or "false") for one in policies]
    return "".join([_FAMILY.format(module=module, names=", ".join(one.name for one in policies)), *classes])


def on_page_markdown(markdown: str, **_: Any) -> str:
    if _MARK not in markdown:
        return markdown
    by_file = itertools.groupby(shipped().values(), lambda policy: policy.__module__.removeprefix("osm_gym."))
    return markdown.replace(_MARK, "\n".join(_family(module, list(policies)) for module, policies in by_file))
