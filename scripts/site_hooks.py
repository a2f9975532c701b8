"""For MkDocs: puts every shipped policy into the API reference, so that a new one needs no entry of its own."""

import sys
from typing import Any

from osm_gym.policies import shipped

_MARK = "<!-- every shipped policy -->"
_ENTRY = """### {policy.__name__} {{ data-toc-label="{name}" }}

By name: `{name}`.

{about}

::: {module}.{policy.__name__}
    options: {{show_root_heading: false, show_root_toc_entry: false, members: {members}, heading_level: 4}}
"""


def _entry(name: str, policy: type) -> str:
    """With the methods that the class adds to those of every policy."""
    inherited = {member for base in policy.__bases__ for member in dir(base)}
    added = [member for member, value in vars(policy).items() if callable(value) and member not in inherited]
    members = [member for member in added if not member.startswith("_")] or "false"
    about = "" if policy.__doc__ else sys.modules[policy.__module__].__doc__  # A file with one policy speaks for it.
    module = policy.__module__.removeprefix("osm_gym.")
    return _ENTRY.format(name=name, policy=policy, about=about, module=module, members=members)


def on_page_markdown(markdown: str, **_: Any) -> str:
    return markdown.replace(_MARK, "\n".join(_entry(name, policy) for name, policy in sorted(shipped().items())))
