import subprocess

import numba
import pytest

import osm_gym
from osm_gym.cli import precompile


@pytest.fixture
def started(monkeypatch):
    processes, popen = [], subprocess.Popen

    def record(*arguments, **keywords):
        processes.append(popen(*arguments, **keywords))
        return processes[-1]

    monkeypatch.setattr(subprocess, "Popen", record)
    return processes


def compile_something():
    numba.njit(lambda: 1)()


def test_the_second_process_plays_our_policies_and_keeps_only_kernels(started, empty_cache):
    with precompile.precompiling(osm_gym.load_graph("default"), ["greedy", "stochastic-swor", "mine.json", None], 2):
        assert not started
        compile_something()
        compile_something()
        (process,) = started
        assert process.args[-1] == "stochastic-swor" and process.wait() == 0
    assert not empty_cache.exists()


@pytest.mark.parametrize("jobs", [1, 2])
def test_it_needs_a_second_job_and_does_not_outlive_the_comparison(jobs, started):
    with precompile.precompiling(osm_gym.load_graph("default"), [], jobs):
        compile_something()
    assert [process.poll() not in (0, None) for process in started] == [True] * (jobs - 1)
