import runpy

import pytest

from helpers import ROOT


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda name: runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


def test_gym_loop(run):
    info = run("gym_loop")["info"]
    assert 0.8 * info["optimum"] < info["total_reward"] <= info["optimum"] and info["illegal_actions"] == 0


def test_baselines(run, tmp_path):
    assert run("baselines")["result"].difference("stochastic-swor", "ranking", graph="default").low > 0
    assert "regularized-greedy has the highest ratio" in (tmp_path / "baselines.html").read_text(encoding="utf-8")


def test_custom_policy(run):
    assert run("custom_policy")["result"].difference("least_mass", "greedy").low > 0


def test_maskable_ppo(run):
    result = run("maskable_ppo")["result"]
    assert result.difference("MaskablePPO", "suggested-matching").low > 0 and result.rows[0]["illegal_actions"] == 0


def test_train_then_compare(run):
    assert run("train_then_compare")["result"].difference("mine.json", "regularized-greedy").low > 0


def test_every_example_has_a_test():
    assert all(f"test_{path.stem}" in globals() for path in (ROOT / "examples").glob("*.py"))
