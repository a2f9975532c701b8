"""Sweeps over a rule, or over an option of a spec."""

import json
import shlex

import numpy as np
import pytest

from osm_gym import InputError, compare, load_result
from osm_gym.cli.main import main
from osm_gym.reports.command import reproducing_commands

SPEC = "erdos-renyi:n=8,degree=2"
POLICIES = ["greedy", "ranking"]
QUICK = {"episodes": 100, "progress": False}


def figures(rows):
    return [(row["policy"], row["ratio"], row["ci95"]) for row in rows]


@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize("vary", [{"noise": np.array([0, 0.5])}, {"n": [6, 12]}, {"free_disposal": [True, False]}])
def test_each_value_is_the_run_with_that_value(vary, pooled, tmp_path, capsys):
    ((name, values),) = vary.items()
    graphs = f"{SPEC},seed=0..2"
    result = compare(graphs, POLICIES, vary=vary, pooled=pooled, **QUICK)
    for value in list(values):
        graph, rules = (graphs.replace("n=8", f"n={value}"), {}) if name == "n" else (graphs, {name: value})
        rows = [row for row in result.rows if (row["vary"], row["value"]) == (name, value)]
        assert figures(rows) == figures(compare(graph, POLICIES, pooled=pooled, **rules, **QUICK).rows)
    result.save(tmp_path / "r.json", episodes=False)
    assert load_result(tmp_path / "r.json").rerun(progress=False).rows == result.rows
    (command,) = reproducing_commands(result._summary)
    with pytest.raises(SystemExit, match="0"):
        main([*shlex.split(command)[1:], "--json"])
    assert json.loads(capsys.readouterr().out)["results"] == result.rows


def test_the_page_draws_the_sweep_and_rerun_may_change_it(tmp_path):
    result = compare(SPEC, POLICIES, vary={"noise": [0, 1]}, **QUICK)
    result.save(tmp_path / "r.html")
    assert (tmp_path / "r.html").read_text().count("Ratio against the value") == 1
    for changes in ({"vary": {"n": [5, 6]}}, {"graph": "geometric:n=9"}):
        arguments = {"graph": SPEC, "vary": {"noise": [0, 1]}} | changes
        assert result.rerun(progress=False, **changes).rows == compare(policies=POLICIES, **arguments, **QUICK).rows
    with pytest.raises(InputError, match="varies noise"):
        result.rerun(noise=0.2)


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"noise": [0], "n": [3]}, "one rule"),
        ({"nois": [0]}, "Did you mean 'noise'"),
        ({"noise": 0.3}, "a list"),
        ({"noise": [7]}, "from 0 to 3"),
        ({"n": [2.5]}, "whole number"),
    ],
)
def test_bad_sweeps(vary, message):
    with pytest.raises(InputError, match=message):
        compare(SPEC, vary=vary)
