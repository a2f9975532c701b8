import json

import pytest
import torch
from sb3_contrib import MaskablePPO

import osm_gym
from osm_gym.training import MatchingVecEnv, SharedScorerPolicy, export_scorer

from helpers import SAMPLES, needs_data

FLEET = "OnlineStochasticMatchingFleet-v0"


def test_a_model_of_the_fleet_environment_is_recognised_and_exported(tmp_path):
    envs = MatchingVecEnv(FLEET, 8, graph=["city:n=4", "wards:n=3"], pass_over=True, candidates=3)
    model = MaskablePPO(SharedScorerPolicy, envs, 3e-3, n_steps=128, seed=0).learn(2_048)
    export_scorer(model, tmp_path / "scorer.json")
    policies = {"model": model, "scorer": tmp_path / "scorer.json"}
    result = osm_gym.compare("city:n=5", policies, episodes=10, progress=False)
    assert result.rewards("model").all() and result.rewards("model") == pytest.approx(result.rewards("scorer"))
    for policy in policies.values():
        with pytest.raises(osm_gym.InputError, match=r"(for|only) fleets"):
            osm_gym.compare("default", policy, episodes=1, progress=False)


def test_a_network_that_learns_the_vertices_plays_alike_in_every_form(tmp_path):
    city = osm_gym.load_graph("city:n=5")
    envs = MatchingVecEnv(FLEET, 8, graph="city:n=5", reward="regret", pass_over=True, candidates=3)
    model = MaskablePPO(
        SharedScorerPolicy, envs, n_steps=64, seed=0, policy_kwargs={"vertices": city.offline_labels}
    ).learn(512)
    vectors = model.policy.mlp_extractor.scorer[0].vectors
    assert vectors.abs().sum() > 0
    export_scorer(model, tmp_path / "trained.json")
    torch.nn.init.normal_(vectors)  # Large enough to decide the choices.
    export_scorer(model, tmp_path / "scorer.json")
    model.save(tmp_path / "model.zip")
    policies = {
        "archive": tmp_path / "model.zip",
        "scorer": tmp_path / "scorer.json",
        "trained": tmp_path / "trained.json",
    }
    result = osm_gym.compare("city:n=5", policies, episodes=10, progress=False)
    assert result.rewards("archive") == pytest.approx(result.rewards("scorer"))
    assert result.rewards("trained") != pytest.approx(result.rewards("scorer"))
    for policy in ("archive", "scorer"):
        with pytest.raises(osm_gym.InputError, match="other labels"):
            osm_gym.compare(
                city.replace(offline_labels=city.offline_labels[::-1]), policies[policy], episodes=1, progress=False
            )


def test_only_a_fleet_has_vertices_to_learn():
    with pytest.raises(osm_gym.InputError, match="Leave out vertices"):
        MaskablePPO(
            SharedScorerPolicy, MatchingVecEnv("OnlineStochasticMatching-v1"), policy_kwargs={"vertices": ["a"]}
        )


@pytest.mark.parametrize(
    "embedding", [[], [[[0.0] * 3] * 6] * 2, [[[float("nan")] * 4] * 6] * 2, [[[0.0] * 4]] * 2, "x"]
)
def test_a_damaged_embedding_is_refused(embedding, write):
    document = json.loads((SAMPLES / "policy-format-4-fleet.json").read_text())
    assert osm_gym.make_policy(write(json.dumps(document), "whole.json")).name
    with pytest.raises(osm_gym.InputError, match="damaged"):
        osm_gym.make_policy(write(json.dumps(document | {"embedding": embedding}), "damaged.json"))


@needs_data
def test_the_shipped_network_is_found_by_the_fleet_s_edges():
    days = osm_gym.read_log("manhattan-validation").part(0, 3)
    renamed = osm_gym.load_graph("manhattan-dispatch").replace(name="mine")
    assert (
        osm_gym.compare(renamed, ["fleet-ppo", "greedy"], arrivals=days).difference("fleet-ppo", "greedy").value > 0.1
    )
    for graph in ("manhattan", "city:n=38"):
        with pytest.raises(osm_gym.InputError, match="networks only for bikeshare-fleet and manhattan-dispatch"):
            osm_gym.compare(graph, "fleet-ppo", episodes=1)
