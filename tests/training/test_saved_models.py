import gymnasium as gym
import pytest
from sb3_contrib import ARS, QRDQN, TRPO, MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO

from osm_gym.training import load_model


@pytest.mark.parametrize("algorithm", [A2C, ARS, DQN, PPO, QRDQN, TRPO, MaskablePPO, RecurrentPPO])
def test_a_model_loads_as_the_algorithm_that_saved_it(tmp_path, algorithm):
    policy = "MlpLstmPolicy" if algorithm is RecurrentPPO else "MlpPolicy"
    algorithm(policy, gym.make("CartPole-v1"), device="cpu").save(tmp_path / "model.zip")
    assert type(load_model(tmp_path / "model.zip")) is algorithm
