"""TorchRL's PPO with action masks. It needs: pip install torchrl"""

import torch
from tensordict import TensorDict
from tensordict.nn import TensorDictModule, TensorDictSequential
from torch import nn
from torchrl.collectors import Collector
from torchrl.envs import ExplorationType, GymEnv, set_exploration_type
from torchrl.modules import MaskedCategorical, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

import osm_gym

ENV_ID, UPDATES, BATCH = "OnlineStochasticMatchingCandidates-v1", 8, 1_024
torch.manual_seed(0)

env = GymEnv(ENV_ID, categorical_action_encoding=True, reward="regret", pass_over=True)
env.set_seed(0)
width, n_actions = env.observation_spec["features"].shape[-1], env.action_spec.n


def network(outputs):
    return nn.Sequential(nn.Linear(width, 64), nn.Tanh(), nn.Linear(64, outputs))


actor = ProbabilisticActor(
    TensorDictSequential(
        TensorDictModule(network(n_actions), ["features"], ["logits"]),
        TensorDictModule(lambda mask: mask.bool(), ["action_mask"], ["mask"]),  # Gymnasium's masks are int8.
    ),
    in_keys=["logits", "mask"],
    distribution_class=MaskedCategorical,
    return_log_prob=True,
)
critic = ValueOperator(network(1), ["features"])
advantage, loss = GAE(gamma=1.0, lmbda=0.5, value_network=critic), ClipPPOLoss(actor, critic, normalize_advantage=True)
optimiser = torch.optim.Adam(loss.parameters(), 2e-3)

sizes = {"frames_per_batch": BATCH, "total_frames": UPDATES * BATCH}
for batch in Collector(env, actor, auto_register_policy_transforms=True, **sizes):
    with torch.no_grad():
        advantage(batch)
    for _ in range(4):
        for rows in torch.randperm(BATCH).chunk(4):
            losses = loss(batch[rows])
            optimiser.zero_grad()
            (losses["loss_objective"] + losses["loss_critic"]).backward()
            optimiser.step()


@torch.no_grad()
@set_exploration_type(ExplorationType.DETERMINISTIC)
def torchrl(observations):
    return actor(TensorDict(observations, [len(observations["features"])]))["action"].numpy()


player = osm_gym.on_env(torchrl, ENV_ID, batched=True, pass_over=True)
result = osm_gym.compare("default", [player, "regularized-greedy", "stochastic-swor"], episodes=1_000)
print(result)
