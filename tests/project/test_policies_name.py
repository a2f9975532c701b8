"""A user's own `policies` works beside ours."""

import os
import subprocess
import sys

import pytest

from helpers import ROOT

OURS = "import osm_gym; from osm_gym import policies as ours; assert type(osm_gym.make_policy('greedy')) is ours.Greedy"
CASES = {
    "none": ({}, "import policies; from policies.greedy import Greedy", "policies is ours and Greedy is ours.Greedy"),
    "a module": ({"policies.py": "MINE = 1"}, "import policies", "policies.MINE == 1"),
    "a package": ({"policies/__init__.py": "MINE = 1"}, "import policies", "policies.MINE == 1"),
    "a plain folder": (
        {"policies/greedy.py": "MINE = 1"},
        "import policies; from policies.greedy import MINE",
        "MINE == 1 and policies.Greedy is ours.Greedy",
    ),
    "a folder of saved policies": ({"policies/best.json": "{}"}, "import policies", "policies is ours"),
}


@pytest.mark.parametrize("ours_first", [True, False])
@pytest.mark.parametrize("case", CASES)
def test_both_import(tmp_path, case, ours_first):
    files, theirs, claim = CASES[case]
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    program = "\n".join([*((OURS, theirs) if ours_first else (theirs, OURS)), f"assert {claim}"])
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    run = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
