"""Properties of every registered policy. Registering a new policy adds it to these tests."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest

import osm_gym
import policies
from osm_gym.arrivals.episodes import episode_key
from osm_gym.engine.problem import Problem
from osm_gym.engine.rollout import Rollout
from osm_gym.registry import registered

import oracles
from helpers import BIPARTITE, STOCHASTIC, play, random_graph, same
from policy_names import is_for_another_model

NAMES = [name for name in registered() if not is_for_another_model(name)]
CASES = [
    (random_graph(0, (9, 8)), True),
    (random_graph(1, (9, 8), rates="whole"), False),
    (random_graph(2, (9, 8), weighted=True), True),
    (random_graph(3, (9, 8), weighted=True, rates="whole"), False),
    (random_graph(5, (9, 8), weighted=True, rates="uneven"), True),
    (osm_gym.TypeGraph.from_matrix([[1]]), True),
    (osm_gym.TypeGraph.from_matrix([[0, 0], [0, 2]]), True),
]


@pytest.fixture(params=NAMES)
def policy(request):
    return osm_gym.make_policy(request.param)


def environments(policy, env_id=STOCHASTIC):
    made = [gym.make(env_id, graph=graph, free_disposal=disposal, strict=True) for graph, disposal in CASES]
    applicable = [env for env in made if not policy.checked_objection(env.unwrapped.problem)]
    assert len(applicable) >= 4
    return applicable


def assert_agent_equals_rollout(policy, env):
    problem, agent = env.unwrapped.problem, policy.agent(env, seed=4)
    weights, episodes = problem.graph.weights.toarray(), problem.arrivals.draw(episode_key(4), 0, 12)
    outcome = Rollout(policy, problem, 4).play(episodes, 0, trace=True)
    actions = np.where(outcome.edges < 0, weights.shape[1], problem.graph.arrays.offline[outcome.edges])
    assert not outcome.illegal.any()
    for k in range(12):
        steps, info = play(env, agent, options={"episode": k, "seed": 4})
        types, final = episodes.episode(k).types, np.zeros(weights.shape[1] + 1)
        taken = [action for _, action, _ in steps][: len(types)]
        assert taken == actions[episodes.start[k] : episodes.start[k + 1]].tolist()
        np.maximum.at(final, taken, np.pad(weights, ((0, 0), (0, 1)))[types, taken])
        assert sum(reward for *_, reward in steps) == info["total_reward"] == outcome.rewards[k]
        assert info["total_reward"] == pytest.approx(final.sum())
        assert info["total_reward"] - 1e-9 <= info["optimum"] == pytest.approx(oracles.optimum(weights, types))


def test_the_agent_and_the_rollout_agree(policy):
    for env in environments(policy):
        assert_agent_equals_rollout(policy, env)


def test_later_arrivals_change_nothing_earlier(policy):
    for env in environments(policy):
        types = np.random.default_rng(0).integers(env.unwrapped.graph.n_types, size=20).tolist()
        one, _ = play(env, policy.agent(env), options={"arrivals": types[:6]})
        other, _ = play(env, policy.agent(env), options={"arrivals": types})
        assert same(one, other[:6])


def test_an_episode_does_not_depend_on_those_before_it(policy):
    for env in environments(policy):
        problem = env.unwrapped.problem
        rollout = Rollout(policy, problem, 0)
        together = rollout.play(problem.arrivals.draw(1, 0, 30), 0).rewards
        elsewhere = pickle.loads(pickle.dumps(rollout))
        assert [elsewhere.play(problem.arrivals.draw(1, k, 1), k).rewards[0] for k in range(30)] == together.tolist()


def test_the_adversarial_model(policy):
    if policy.uses_type_graph:
        with pytest.raises(osm_gym.InputError, match="needs the type graph"):
            policy.agent(gym.make(BIPARTITE))
        return
    for env in environments(policy, BIPARTITE):
        assert_agent_equals_rollout(policy, env)
    seen, runs = random_graph(0, (5, 8)).weights.toarray(), []
    for seed in range(3):
        unseen = random_graph(seed, (4 + seed, 8)).weights.toarray()
        env = gym.make(BIPARTITE, graph=osm_gym.TypeGraph.from_matrix(np.vstack([seen, unseen])))
        runs.append(play(env, policy.agent(env), options={"arrivals": range(5)})[0])
    assert same(runs[0], runs[1]) and same(runs[0], runs[2])


def test_it_is_exported_and_documented(policy):
    assert isinstance(getattr(policies, type(policy).__name__)(), type(policy))
    assert policy.name in registered() and policy.guarantee.model and policy.guarantee.source


def test_no_policy_is_an_alias_of_another():
    problem = Problem(random_graph(7, (14, 14), density=0.2))
    episodes, traces = problem.arrivals.draw(0, 0, 200), set()
    names = {osm_gym.make_policy(name).pinned_name for name in NAMES}  # `learned` stands for a version.
    for name in names:
        rollout = Rollout(osm_gym.make_policy(name), problem, 0)
        rollout._key = 0  # The same random numbers for all, so that only the rule can tell them apart.
        traces.add(rollout.play(episodes, 0, trace=True).edges.tobytes())
    assert len(traces) == len(names)


@pytest.mark.parametrize("name", ["feldman", "suggested-matching"])
def test_the_greedy_option_never_skips_a_free_neighbour(name):
    policy, env = osm_gym.make_policy(f"{name}+greedy"), gym.make(STOCHASTIC)
    assert_agent_equals_rollout(policy, gym.make(STOCHASTIC, graph=CASES[2][0]))

    def needless_skips(agent):
        return sum(action == 100 and seen["gain"].any() for seen, action, _ in play(env, agent, seed=0)[0])

    assert needless_skips(policy.agent(env)) == 0 < needless_skips(osm_gym.make_policy(name).agent(env))


def test_an_agent_and_its_environment_can_be_copied_midway():
    env = gym.make(STOCHASTIC)
    agent, (observation, _) = policies.Ranking().agent(env), env.reset(seed=0)
    for _ in range(20):
        observation = env.step(agent(observation))[0]
    for twin, twin_agent in copy.deepcopy((env, agent)), pickle.loads(pickle.dumps((env, agent))):
        twin_observation, (original, original_agent), seen = observation, copy.deepcopy((env, agent)), observation
        for _ in range(20):
            twin_observation, seen = twin.step(twin_agent(twin_observation))[0], original.step(original_agent(seen))[0]
        assert same(twin_observation, seen) and seen["held"].sum() > observation["held"].sum()


def test_an_unknown_name_suggests_the_nearest():
    with pytest.raises(osm_gym.InputError, match="Did you mean 'regularized-greedy'"):
        osm_gym.make_policy("regularised-greedy")
