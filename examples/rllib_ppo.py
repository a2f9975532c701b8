"""RLlib's PPO with action masks, in one process. It needs: pip install "ray[rllib]" torch

`config.build_algo()` would start a local Ray cluster, so this drives RLlib's env runner and learner itself.
"""

import os

# Ray reads these when it is imported: no usage reports, and no cluster behind our back.
os.environ |= {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_AUTO_CONNECT": "0", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}

import torch
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.core import DEFAULT_MODULE_ID, Columns
from ray.rllib.core.rl_module.apis import ValueFunctionAPI
from ray.rllib.core.rl_module.rl_module import RLModuleSpec
from ray.rllib.core.rl_module.torch import TorchRLModule
from ray.rllib.env.single_agent_env_runner import SingleAgentEnvRunner
from torch import nn

import osm_gym

ENV_ID, UPDATES, BATCH = "OnlineStochasticMatchingCandidates-v1", 10, 1_024


class MaskedModule(TorchRLModule, ValueFunctionAPI):
    def setup(self):
        width = self.observation_space["features"].shape[0]
        self.actor = nn.Sequential(nn.Linear(width, 64), nn.Tanh(), nn.Linear(64, self.action_space.n))
        self.critic = nn.Sequential(nn.Linear(width, 64), nn.Tanh(), nn.Linear(64, 1))

    def logits(self, observations):
        return self.actor(observations["features"]).masked_fill(observations["action_mask"] == 0, -1e9)

    def _forward(self, batch, **kwargs):
        return {Columns.ACTION_DIST_INPUTS: self.logits(batch[Columns.OBS])}

    def compute_values(self, batch, embeddings=None):
        return self.critic(batch[Columns.OBS]["features"])[:, 0]


config = (
    PPOConfig()
    .environment(ENV_ID, env_config={"reward": "regret", "pass_over": True})
    .env_runners(num_env_runners=0, num_envs_per_env_runner=32)
    .rl_module(rl_module_spec=RLModuleSpec(MaskedModule))
    .training(gamma=1.0, lambda_=0.5, lr=2e-3, use_kl_loss=False)
    .debugging(seed=0)
)
runner = SingleAgentEnvRunner(config=config)
learner = config.build_learner(spaces=runner.get_spaces())
module = learner.module[DEFAULT_MODULE_ID]
for _ in range(UPDATES):
    runner.module.set_state(module.get_state())
    episodes = runner.sample(num_timesteps=BATCH)
    learner.update(episodes=episodes, timesteps={}, num_epochs=4, minibatch_size=256, shuffle_batch_per_epoch=True)


@torch.no_grad()
def rllib(observations):
    return module.logits({name: torch.as_tensor(part) for name, part in observations.items()}).argmax(1).numpy()


player = osm_gym.on_env(rllib, ENV_ID, batched=True, pass_over=True)
result = osm_gym.compare("default", [player, "regularized-greedy", "stochastic-swor"], episodes=1_000)
print(result)
