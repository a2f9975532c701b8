import json

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import MaskablePPO

import osm_gym
from osm_gym import InputError
from osm_gym.training import SharedScorerPolicy, export_scorer, recipe

from helpers import CANDIDATES, LARGE, SAMPLES, STOCHASTIC, needs_data, play, random_graph


@pytest.mark.parametrize(
    ("graph", "free_disposal"),
    [
        ("six-cycles:n=12", True),
        ("erdos-renyi:n=40,degree=12", True),
        ("geometric:n=40,weights=edge", True),
        ("geometric:n=40,weights=edge", False),
    ],
)
def test_an_exported_scorer_chooses_as_the_torch_model_does(graph, free_disposal, tmp_path):
    options = {"graph": graph, "free_disposal": free_disposal}
    env = gym.make(CANDIDATES, candidates=5, **options)
    model = MaskablePPO(SharedScorerPolicy, env, n_steps=64, seed=1, policy_kwargs={"net_arch": [7, 9, 4]}).learn(64)
    export_scorer(model, tmp_path / "p.json")
    vertices = gym.make(STOCHASTIC, **options)
    agent = osm_gym.make_policy(tmp_path / "p.json").agent(vertices)
    for seed in range(5):
        play(env, lambda seen: model.predict(seen, deterministic=True)[0], seed=seed)
        play(vertices, agent, seed=seed)
        lanes = [one.unwrapped.batch.lanes[0] for one in (env, vertices)]
        assert np.array_equal(*(lane.edges[: lane.episode.start[1]] for lane in lanes))
    result = osm_gym.compare(
        graph, {"torch": model, "file": tmp_path / "p.json"}, episodes=200, free_disposal=free_disposal
    )
    assert np.array_equal(result.rewards("torch"), result.rewards("file")) and result.rewards("file").any()


def test_the_saved_sample_of_format_1_still_plays():
    # Its one layer scores by `regularized_gain` alone, so it must equal Regularized Greedy.
    result = osm_gym.compare(
        "geometric:weights=edge",
        {"sample": SAMPLES / "policy-format-1.json", "paper": "regularized-greedy"},
        episodes=50,
    )
    assert np.array_equal(result.rewards("sample"), result.rewards("paper"))


@pytest.mark.parametrize(
    "change",
    [
        {"format": 2},
        {"candidates": 0},
        {"features": []},
        {"layers": []},
        {"layers": [{"weights": [[1]], "biases": [0]}]},
        {"layers": 3},
    ],
)
def test_a_damaged_policy_file_is_refused(change, tmp_path):
    (tmp_path / "p.json").write_text(json.dumps(json.loads((SAMPLES / "policy-format-1.json").read_text()) | change))
    with pytest.raises(InputError, match=r"p\.json"):
        osm_gym.make_policy(tmp_path / "p.json")


def test_training_survives_an_interruption_and_beats_regularized_greedy(cli, tmp_path, monkeypatch):
    command, save = (
        ["train", "--steps", 100_000, "--out", tmp_path / "p.json", "--log", tmp_path / "curve.csv"],
        recipe._save_model,
    )

    def interrupt(model, path):
        save(model, path)
        if model.num_timesteps > 16_000:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(recipe, "_save_model", interrupt)
        assert cli(*command)[0] == 130 and not (tmp_path / "p.json").exists()
    assert "other settings" in cli(*command, "--seed", 1)[2]
    code, _, err = cli(*command)
    assert code == 0 and "at 16,384 steps" in err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["curve.csv", "p.json"]
    assert np.loadtxt(tmp_path / "curve.csv", delimiter=",", skiprows=1)[:, 0].tolist() == list(
        range(0, 120_000, 16_384)
    )
    result = osm_gym.compare("default", [{"trained": tmp_path / "p.json"}, "regularized-greedy"], episodes=2_000)
    assert result.difference("trained", "regularized-greedy").low > 0


@needs_data
@pytest.mark.parametrize(("graph", "target"), list(zip(LARGE, [0.968, 0.965, 0.992, 0.994, 0.991, 0.995], strict=True)))
def test_learned_reaches_its_targets(graph, target):
    assert osm_gym.compare(graph, "learned", episodes=300).rows[0]["ratio"] >= target


@pytest.mark.parametrize("free_disposal", [True, False])
@pytest.mark.parametrize("spec", ["geometric:weights=edge,degree=9", "power-law:weights=vertex,rates=uneven"])
def test_learned_beats_regularized_greedy_with_weights(spec, free_disposal):
    result = osm_gym.compare(spec, ["learned", "regularized-greedy"], episodes=1_000, free_disposal=free_disposal)
    assert result.difference("learned", "regularized-greedy").low > 0


@pytest.mark.parametrize("seed", range(6))
def test_learned_is_near_the_best_online_policy(seed):
    graph = random_graph(seed, (10, 10), weighted=seed > 2, density=0.3)
    result = osm_gym.compare(graph, ["learned", "optimal-online"], episodes=20_000, free_disposal=False)
    assert result.rewards("learned").mean() >= 0.995 * result.rewards("optimal-online").mean()
