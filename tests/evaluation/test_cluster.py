import json
import os
import signal

import pytest
from distributed import Client, LocalCluster

from osm_gym import compare
from osm_gym.evaluation import chunks

POLICIES = ["stochastic-swor", "ranking"]
# Dask leaves some sockets to the garbage collector when a worker dies.
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        yield client


def test_the_scheduler_flag(client, cli):
    arguments = ["compare", "-p", "ranking", "--episodes", 200, "--json"]
    code, remote, _ = cli(*arguments, "--scheduler", client.scheduler.address)
    assert code == 0 and json.loads(remote) == json.loads(cli(*arguments)[1])
    assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 30


def test_a_worker_killed_midway_changes_nothing(client, monkeypatch):
    expected, workers = compare("default", POLICIES, episodes=40_000).rows, list(client.run(os.getpid).values())
    run = chunks.Workers.run

    def kill_at_the_first_result(self, job, advance):
        def killing(count):
            if len(workers) == 2:
                os.kill(workers.pop(), signal.SIGKILL)
            advance(count)

        return run(self, job, killing)

    monkeypatch.setattr(chunks.Workers, "run", kill_at_the_first_result)
    assert compare("default", POLICIES, episodes=40_000, executor=client).rows == expected
    assert len(workers) == 1
