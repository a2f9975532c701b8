"""Compiling on a second core. Numba compiles one function at a time, but processes share the cache of kernels.

So when a comparison has to compile, a second process compiles the same policies for a tiny graph of the same kind, in
reverse order. The comparison never waits for it, and its results do not depend on it.
"""

import contextlib
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence

from osm_gym.engine.model import model_of
from osm_gym.engine.problem import Problem
from osm_gym.engine.rollout import Rollout
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.policies import shipped
from osm_gym.registry import make_policy, parse_source
from osm_gym.support.errors import InputError
from osm_gym.support.progress import while_compiling
from osm_gym.support.threads import count_jobs


def _precompile(graph: str, *names: str) -> None:
    problem = Problem(graph, jobs=1)
    problem.hindsight.optima(problem.arrivals.draw(0, 0, 1))
    for name in reversed(names[1:]):  # The comparison has begun on the first.
        with contextlib.suppress(InputError):  # The policy cannot play the tiny graph.
            Rollout(make_policy(name), problem, 0)


@contextlib.contextmanager
def precompiling(graph: TypeGraph, policies: Sequence[str | None], jobs: int | None) -> Iterator[None]:
    """Start the second process when a function in this block first needs compiling, and kill it when the block ends."""
    names = [name for name in policies if name and parse_source(name).stem in shipped()]
    example = model_of(graph).small_example(graph)
    command = [sys.executable, "-P", "-m", __name__, str(example), *names]
    # The process imports the same modules as this one, and caches nothing but kernels.
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OSM_GYM_CACHE": os.devnull}
    pending = example is not None and count_jobs(jobs) > 1

    with contextlib.ExitStack() as cleanup:

        def start(_: bool) -> None:
            nonlocal pending
            if pending:
                pending = False
                nowhere = subprocess.DEVNULL
                with contextlib.suppress(OSError):
                    process = subprocess.Popen(command, env=variables, stdin=nowhere, stdout=nowhere, stderr=nowhere)
                    cleanup.enter_context(process)
                    cleanup.callback(process.kill)

        with while_compiling(start):
            yield


if __name__ == "__main__":
    _precompile(*sys.argv[1:])
