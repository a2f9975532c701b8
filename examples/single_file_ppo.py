"""PPO with action masks in one file, in the manner of CleanRL: only torch and a Gymnasium vector environment."""

import gymnasium as gym
import torch
from torch import nn
from torch.distributions import Categorical

import osm_gym

ENV_ID = "OnlineStochasticMatchingCandidates-v1"
N_ENVS, N_STEPS, UPDATES, EPOCHS, MINIBATCHES = 64, 32, 15, 4, 4
LEARNING_RATE, GAE_LAMBDA, CLIP = 2e-3, 0.5, 0.2  # There is no discount: a late match is worth as much as an early one.
torch.manual_seed(0)

# With same-step resets, every row that `step` returns is a real transition.
envs = gym.make_vec(ENV_ID, N_ENVS, reward="regret", pass_over=True, autoreset_mode=gym.vector.AutoresetMode.SAME_STEP)
n_features, n_actions = envs.single_observation_space["features"].shape[0], int(envs.single_action_space.n)
actor = nn.Sequential(nn.Linear(n_features, 64), nn.Tanh(), nn.Linear(64, n_actions))
critic = nn.Sequential(nn.Linear(n_features, 64), nn.Tanh(), nn.Linear(64, 1))
parameters = [*actor.parameters(), *critic.parameters()]
optimiser = torch.optim.Adam(parameters, LEARNING_RATE)


def tensors(observations):
    return torch.as_tensor(observations["features"]), torch.as_tensor(observations["action_mask"]).bool()


def choices(features, masks):
    return Categorical(logits=actor(features).masked_fill(~masks, -1e9))


@torch.no_grad()
def collect(features, masks):
    """Play N_STEPS in each environment. Returns the batch, with its advantages, and where the environments stand."""
    steps = []
    for _ in range(N_STEPS):
        distribution = choices(features, masks)
        actions = distribution.sample()
        observations, rewards, terminated, _, _ = envs.step(actions.numpy())
        outcome = torch.as_tensor(rewards).float(), torch.as_tensor(~terminated)
        steps.append((features, masks, actions, distribution.log_prob(actions), *outcome))
        features, masks = tensors(observations)
    seen, legal, actions, log_chances, rewards, next_non_terminal = map(torch.stack, zip(*steps, strict=True))
    values = critic(torch.cat([seen, features[None]]))[..., 0]
    advantages = torch.zeros_like(values)
    for step in reversed(range(N_STEPS)):
        ahead = values[step + 1] + GAE_LAMBDA * advantages[step + 1]
        advantages[step] = rewards[step] + next_non_terminal[step] * ahead - values[step]
    batch = seen, legal, actions, log_chances, advantages[:-1], (advantages + values)[:-1]
    return [part.flatten(0, 1) for part in batch], (features, masks)


def improve(features, masks, actions, old_log_chances, advantages, returns):
    advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
    ratios = (choices(features, masks).log_prob(actions) - old_log_chances).exp()
    surrogate = torch.min(ratios * advantages, ratios.clamp(1 - CLIP, 1 + CLIP) * advantages)
    loss = 0.5 * (critic(features)[:, 0] - returns).square().mean() - surrogate.mean()
    optimiser.zero_grad()
    loss.backward()
    nn.utils.clip_grad_norm_(parameters, 0.5)
    optimiser.step()


standing = tensors(envs.reset(seed=0)[0])
for _ in range(UPDATES):
    batch, standing = collect(*standing)
    for _ in range(EPOCHS):
        for rows in torch.randperm(N_ENVS * N_STEPS).chunk(MINIBATCHES):
            improve(*(part[rows] for part in batch))


@torch.no_grad()
def ppo(observations):
    return choices(*tensors(observations)).mode.numpy()


player = osm_gym.on_env(ppo, ENV_ID, batched=True, pass_over=True)
result = osm_gym.compare("default", [player, "regularized-greedy", "stochastic-swor"], episodes=1_000)
print(result)
