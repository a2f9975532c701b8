"""The environments beside Gymnasium's CartPole. Resets are included."""

import gymnasium as gym
import numpy as np
from timing import medians, print_table

from osm_gym.engine.view import CANDIDATES_V1, FLEET, MAIN, MAIN_V0
from osm_gym.suites.named import SUITES

_STEPS, _BATCH, _BATCH_STEPS = 10_000, 256, 200


def _single(env_id):
    env = gym.make(env_id)
    env.reset(seed=0)
    rng = np.random.default_rng(0)

    def legal():
        if env_id == "CartPole-v1":
            return int(rng.integers(2))
        return int(env.unwrapped.action_masks().argmax())

    # The actions are chosen beforehand and replayed, so that only the environment is timed.
    actions = []
    for _ in range(_STEPS):
        actions.append(legal())
        if any(env.step(actions[-1])[2:4]):
            env.reset()

    def run():
        env.reset(seed=0)
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return run


def _batched(env_id, actions):
    envs = gym.make_vec(env_id, _BATCH)
    envs.reset(seed=0)

    def run():
        for row in actions:
            envs.step(row)

    return run


def environments(_):
    def rows(ids, times, steps):
        return [(i, f"{t / steps * 1e6:.2f}", f"{times[0] / t:.2f}") for i, t in zip(ids, times, strict=True)]

    header = ["id", "µs per step", "rate ÷ CartPole's"]
    candidates = [f"osm_gym:OnlineStochasticMatchingCandidates-v{version}" for version in (0, 1)]
    ids = ["CartPole-v1", MAIN, *candidates]
    print_table("gym.make", header, rows(ids, medians(*map(_single, ids), repeats=15), _STEPS))
    pushes = np.random.default_rng(0).integers(2, size=(_BATCH_STEPS, _BATCH))
    times = medians(_batched(ids[0], pushes), *(_batched(one, 0 * pushes) for one in candidates), repeats=21)
    print_table(f"gym.make_vec, {_BATCH} in a batch", header, rows([ids[0], *candidates], times, _BATCH * _BATCH_STEPS))


def _replayed_batch(env_id, graph, actions):
    """If `actions` is empty, random matches are put in it first, so that only the environment is timed."""
    envs = gym.make_vec(env_id, _BATCH, graph=graph, reward="regret")
    masks = envs.reset(seed=0)[1]["action_mask"]
    rng = np.random.default_rng(0)
    while len(actions) < max(_BATCH_STEPS, envs.unwrapped.batch.source.only.arrivals.mean_length):
        priorities = 1 + rng.random(masks.shape)
        priorities[:, -1] = 0.5
        actions.append((priorities * masks).argmax(axis=1))
        masks = envs.step(actions[-1])[-1]["action_mask"]

    def run():
        envs.reset(seed=0)
        for row in actions:
            envs.step(row)

    return run


def versions(_):
    """The main environment's two versions, on the same episodes and actions."""

    def row(graph):
        actions = []
        times = medians(*(_replayed_batch(env_id, graph, actions) for env_id in (MAIN, MAIN_V0)), repeats=7)
        return *(f"{seconds / _BATCH / len(actions) * 1e6:.2f}" for seconds in times), f"{times[0] / times[1]:.2f}"

    market = "geometric:n=25,types=50,degree=5,capacity=12,periods=12,weights=edge"
    rows = ((graph, *row(graph)) for graph in ("default", "geometric:weights=edge", market, "caltech36", "mbeaflw"))
    print_table(f"µs per step with the regret reward, {_BATCH} in a batch", ["graph", "-v1", "-v0", "ratio"], rows)


def suites(_):
    def rate(env_id, **options):
        """Steps a second, with the first reset and its new problems included."""
        envs = gym.make_vec(env_id, 64, **options)

        def run():
            envs.reset(seed=0)
            for _ in range(2_000):
                envs.step(np.zeros(64, int))

        return 64 * 2_000 / medians(run, repeats=1)[0]

    def row(name):
        options = {} if name == "default" else {"suite": name}
        ids = [FLEET] if name.startswith("fleets") else [MAIN] if name.startswith("adwords") else [MAIN, CANDIDATES_V1]
        return name, *(f"{rate(env_id, **options) / 1e3:,.0f}" for env_id in ids), *[""] * (2 - len(ids))

    header = ["suite", "the main environment, or Fleet-v0", "Candidates-v1"]
    print_table("Thousands of steps per second, 64 in a batch", header, map(row, ["default", *SUITES]))
