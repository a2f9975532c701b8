"""A small graph network learns from the best online policy on a suite's training problems, and plays its tests."""

import gymnasium as gym
import numpy as np
import torch
from torch import nn

import osm_gym
from osm_gym.wrappers import GraphObservation

ENV_ID, WIDTH, STEPS = "OnlineStochasticMatchingCandidates-v1", 24, 300
SUITE, CANDIDATES = "ordered-v1", 8
NODE, EDGE = GraphObservation.NODE_FEATURES, GraphObservation.EDGE_FEATURES
torch.manual_seed(0)


def joined(graphs):
    """One graph with all these side by side, as torch_geometric's Batch would give."""
    sizes = [len(graph.nodes) for graph in graphs]
    starts = np.cumsum([0, *sizes[:-1]])
    links = np.vstack([graph.edge_links + start for graph, start in zip(graphs, starts, strict=True)])
    nodes, edges = np.vstack([graph.nodes for graph in graphs]), np.vstack([graph.edges for graph in graphs])
    return map(torch.from_numpy, (nodes, edges, links.T, starts))


class Network(nn.Module):
    """Passes messages along the edges, and scores each legal match by its gain minus a learned price."""

    def __init__(self):
        super().__init__()
        self.embed, self.price = nn.Linear(len(NODE), WIDTH), nn.Linear(WIDTH, 1)
        self.messages = nn.ModuleList(nn.Linear(WIDTH + len(EDGE), WIDTH) for _ in range(2))
        self.updates = nn.ModuleList(nn.Linear(2 * WIDTH, WIDTH) for _ in range(2))

    def forward(self, graphs):
        nodes, edges, (source, target), starts = joined(graphs)
        hidden = self.embed(nodes).relu()
        for message, update in zip(self.messages, self.updates, strict=True):
            sent = message(torch.cat([hidden[source], edges], 1)).relu() * edges[:, EDGE.index("free"), None]
            hidden = update(torch.cat([hidden, torch.zeros_like(hidden).index_add(0, target, sent)], 1)).relu()
        scores = 20 * (nodes[:, NODE.index("gain")] - self.price(hidden)[:, 0])
        scores = scores.masked_fill(nodes[:, NODE.index("legal")] == 0, -1e9)
        # Node j is action j. The last action skips, and scores 0.
        return nn.functional.pad(scores[starts[:, None] + torch.arange(CANDIDATES)], (0, 1))


env = GraphObservation(gym.make(ENV_ID, suite=SUITE, candidates=CANDIDATES))
expert = osm_gym.make_policy("optimal-online").agent(env)
demonstrations = []
for episode in range(200):
    graph, info = env.reset(seed=None if episode else 0)
    terminated = False
    while not terminated:
        action = expert(graph)
        if info["action_mask"][0]:
            demonstrations.append((graph, action))
        graph, _, terminated, _, info = env.step(action)

network = Network()
optimiser = torch.optim.Adam(network.parameters(), 3e-3)
for _ in range(STEPS):
    graphs, actions = zip(*(demonstrations[index] for index in torch.randint(len(demonstrations), (48,))), strict=True)
    optimiser.zero_grad()
    nn.functional.cross_entropy(network(graphs), torch.tensor(actions)).backward()
    optimiser.step()


@torch.no_grad()
def graph_network(graphs):
    return network(graphs).argmax(1).numpy()


player = osm_gym.on_env(graph_network, ENV_ID, wrap=GraphObservation, batched=True, candidates=CANDIDATES)
unseen = osm_gym.load_suite(SUITE).test[::30]
result = osm_gym.compare(unseen, [player, "regularized-greedy", "greedy"], episodes=100)
print(result)
