"""The examples run as they stand. Those of other libraries are skipped here, and run by scripts/check-libraries."""

import runpy
import sys
from importlib.util import find_spec

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO

import osm_gym
from osm_gym.training import SharedScorerPolicy
from osm_gym.wrappers import GraphObservation

from helpers import ROOT, STOCHASTIC, needs_data


def needs_library(name):
    """Its own warnings are no errors of ours. It is not imported here, since an example may set it up first."""
    absent = pytest.mark.skipif(not find_spec(name), reason=f"scripts/check-libraries installs {name}")
    return lambda test: absent(pytest.mark.filterwarnings("default")(test))


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda name: runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


@pytest.fixture
def learns(run, monkeypatch):
    """Runs an example, and checks that its first policy beats what the same program gives with no learning."""

    def check(name):
        trained = run(name)["result"]
        for algorithm in (PPO, MaskablePPO):
            monkeypatch.setattr(algorithm, "learn", lambda model, *_, **__: model)
        monkeypatch.setattr(torch.optim.Adam, "step", lambda *_: None)
        untrained, policy = run(name)["result"], trained.rows[0]["policy"]
        for graph in {row["graph"] for row in trained.rows}:
            lead = trained.rewards(policy, graph=graph) - untrained.rewards(policy, graph=graph)
            assert lead.mean() > 4 * lead.std() / np.sqrt(len(lead))
        return trained

    return check


def test_gym_loop(run):
    info = run("gym_loop")["info"]
    assert 0.8 * info["optimum"] < info["total_reward"] <= info["optimum"] and info["illegal_actions"] == 0


def test_baselines(run, tmp_path):
    assert run("baselines")["result"].difference("stochastic-swor", "ranking", graph="default").low > 0
    assert "regularized-greedy has the highest ratio" in (tmp_path / "baselines.html").read_text(encoding="utf-8")


def test_custom_policy(run):
    assert run("custom_policy")["result"].difference("least_mass", "greedy").low > 0


def test_http_dispatcher(run):
    served, back, refused = run("http_dispatcher")["answers"]
    assert served == {"vertex": "quay"} and back == {"room": {"quay": 1, "hill": 1}}
    assert "idle already" in refused["error"]
    assert run("http_dispatcher")["live"].room == {"quay": 0, "hill": 2}  # It carried on from its file.


def test_lookahead(run):
    assert run("lookahead")["result"].difference("lookahead", "greedy").low > 0


def test_from_scratch(run):
    example = run("from_scratch")
    untrained = MaskablePPO(SharedScorerPolicy, example["envs"], seed=0)
    result = osm_gym.compare("default", {"trained": example["model"], "untrained": untrained}, episodes=5_000)
    assert result.rows[0]["ratio"] >= 0.974 and result.rows[1]["ratio"] < 0.96
    assert all(example["result"].difference("mine", name).low > 0 for name in ("regularized-greedy", "stochastic-swor"))


def test_stock_ppo(learns):
    assert learns("stock_ppo").difference("PPO", "regularized-greedy").low > 0


def test_maskable_ppo(learns):
    result = learns("maskable_ppo")
    assert result.difference("MaskablePPO", "ranking").low > 0 and result.rows[0]["illegal_actions"] == 0


@needs_data
def test_fleet_ppo(run):
    example = run("fleet_ppo")
    past, test = example["past_and_test_days"]("bikeshare-fleet")
    assert (past.episode_names[-1], len(test)) == ("2014-08-31", 122)
    result = example["main"]("manhattan-dispatch", steps=60_000)
    ratios = {row["policy"]: row["ratio"] for row in result.rows}
    assert ratios["greedy"] + 0.05 < min(ratios["mine"], ratios["untrained"]) < ratios["learned-prices"]


def test_train_then_compare(learns):
    assert learns("train_then_compare").difference("mine.json", "regularized-greedy").low > 0


def test_single_file_ppo(learns):
    assert learns("single_file_ppo").difference("ppo", "regularized-greedy").low > 0


def test_graph_network(learns):
    result = learns("graph_network")
    assert all(result.difference("graph_network", "greedy", graph=row["graph"]).low > 0 for row in result.rows)


@needs_library("torch_geometric")
def test_pytorch_geometric_takes_graph_observations():
    from torch_geometric.data import Batch, Data
    from torch_geometric.nn import GINEConv

    envs = [GraphObservation(gym.make(STOCHASTIC, graph=graph)) for graph in ("default", "six-cycles:n=6")]
    shown = [map(torch.from_numpy, env.reset(seed=0)[0]) for env in envs]
    graphs = [Data(x=nodes, edge_attr=edges, edge_index=links.T) for nodes, edges, links in shown]
    assert all(graph.validate() and graph.is_undirected() for graph in graphs)
    batch = Batch.from_data_list(graphs)
    layer = GINEConv(torch.nn.Linear(batch.num_node_features, 1), edge_dim=batch.num_edge_features)
    assert layer(batch.x, batch.edge_index, batch.edge_attr).shape == (212, 1)


@needs_library("torchrl")
def test_torchrl_ppo(learns):
    assert learns("torchrl_ppo").difference("torchrl", "regularized-greedy").low > 0


@needs_library("ray")
def test_rllib_ppo(learns):
    assert learns("rllib_ppo").difference("rllib", "regularized-greedy").low > 0
    assert not sys.modules["ray"].is_initialized()


@needs_library("minari")
def test_minari_dataset(learns):
    assert learns("minari_dataset").difference("imitation", "regularized-greedy").low > 0


def test_every_example_has_a_test():
    assert all(f"test_{path.stem}" in globals() for path in (ROOT / "examples").glob("*.py"))
