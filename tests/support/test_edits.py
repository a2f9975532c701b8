"""No edit leaves old code running."""

import pickle

import numpy as np
import pytest

import osm_gym
from osm_gym.authoring import Problem, Program, inline, kernel
from osm_gym.models.fleets.prices.saved import to_saved
from osm_gym.registry import registered
from osm_gym.support.compiled import code_digest, snapshot

from helpers import SAMPLES

# What the user's other file holds, with the edited number as @N, and how a kernel gets that number from it.
EDITS = {
    "attribute": ("ALPHA = @N", "config.ALPHA"),
    "tuple": ("PAIRS = ((0, 0), (0, @N))", "config.PAIRS[1][1]"),
    "array": ("TABLE = np.zeros(2000); TABLE[1000] = @N", "config.TABLE[1000]"),
    "array too large to embed": ("TABLE = np.zeros(200_000); TABLE[9] = @N", "config.TABLE[9]"),
    "callee": ("@inline\ndef get(): return @N", "config.get()"),
    "callee's global": ("A = @N\n@inline\ndef get(): return A", "config.get()"),
    "default": ("@inline\ndef get(a=@N): return a", "config.get()"),
    "closure": ("get = (lambda a: inline(lambda: a))(@N)", "config.get()"),
    "njit": ("A = @N\n@numba.njit\ndef get(): return A", "config.get()"),
    "njit with a signature": ("A = @N\n@numba.njit('int64()')\ndef get(): return A", "config.get()"),
    "jitable": ("A = @N\n@numba.extending.register_jitable\ndef get(): return A", "config.get()"),
    "named tuple's order": ("P = NamedTuple('P', [('a', int), ('b', int)][:: 3 - 2 * @N])", "config.P(1, 2).a"),
    "enum": ("import enum\nclass E(enum.IntEnum):\n A = @N", "config.E.A.value"),
    "module as an argument": ("ALPHA = @N\n@inline\ndef get(module): return module.ALPHA", "config.get(config)"),
    "inner function": ("ALPHA = @N", "(lambda: config.ALPHA)()"),
    "recursion": ("A = @N\n@inline\ndef get(n): return A if n == 0 else get(n - 1)", "config.get(3)"),
}  # fmt: skip


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_in_another_file(edit, write, kernels):
    text, expression = EDITS[edit]
    user = f"import config\n@kernel\ndef read(): return {expression}"
    write("config", text.replace("@N", "1"))
    old = write("user", user).read
    assert old() == 1
    write("config", text.replace("@N", "2"))
    assert old() == 2
    assert write("user", user).read() == 2


def test_values_that_change_in_memory(write, kernels):
    user = write(
        "user",
        """
        A, TABLE = 1, np.zeros(1)
        @numba.njit(cache=True)
        def plain(): return A
        @numba.extending.register_jitable
        def jitable(): return 100 * A
        @kernel
        def read(): return plain() + TABLE[0] + jitable()
        """,
    )
    assert user.plain() == 1
    user.A = 2
    assert user.read() == 202
    user.A = 3
    assert user.read() == 303
    user.TABLE[0] = 10
    assert user.read() == 313


POLICY = """
    import config
    @inline
    def decide(graph, state, plan, memory, arrival, rng):
        return largest_gain(graph, state, arrival.type, rng) if config.PLAY else SKIP
    class Mine(Policy):
        name = "mine"
        def prepare(self, problem, rng): return Program(decide)
"""


def test_a_policy_follows_an_edit_between_two_comparisons(write):
    config, user = write("config", "PLAY = True"), write("user", POLICY)

    def ratio():
        return osm_gym.compare("erdos-renyi:n=8", [user.Mine], episodes=5, jobs=1, progress=False).rows[0]["ratio"]

    assert ratio() > 0.5
    config.PLAY = False
    assert ratio() == 0


def test_a_program_keeps_its_values_also_on_a_worker(write, kernels):
    config = write("config", "A = 1")
    user = write("user", "import config\n@inline\ndef decide(): return config.A + np.int64(0)")
    program = Program(user.decide, plan=(user.decide,))
    config.A = 2
    for one in (program, pickle.loads(pickle.dumps(program))):
        assert one.decide() == one.plan[0]() == 1
        assert code_digest(one) == code_digest(program) != code_digest(Program(user.decide, plan=(user.decide,)))


def test_an_edit_elsewhere_changes_nothing(write):
    text = "A = 1\n@inline\ndef get(): return A\n"
    before = snapshot(write("one", text).get)
    assert snapshot(write("other", "B = 2\n\n" + text).get) is before
    assert snapshot(write("other", text.replace("1", "1.0")).get) is not before


@pytest.mark.parametrize("mark", ["@inline", "@kernel"])
def test_callees_can_print_index_tuples_and_call_each_other(mark, write, kernels, capsys):
    user = write(
        "user",
        """
        @inline
        def pick(pair, index): return pair[index]
        @inline
        def even(n): return True if n == 0 else odd(n - 1)
        @inline
        def odd(n): return False if n == 0 else even(n - 1)
        @inline
        def say(n): print(n)
        @kernel
        def run(n):
            say(pick((0.5, n), 1))
            return even(n)
        """.replace("@inline", mark),
    )
    assert (user.run(6), user.run(7)) == (True, False)
    assert capsys.readouterr().out == "6\n7\n"


CLASS = """
    import dataclasses, math
    SCALE = 1
    def helper(): return math.sqrt(SCALE)
    class Base(Policy):
        def size(self): return 1
    class Mine(Base):
        limit = 1
        def __init__(self): super().__init__(); self.table = {"a": [np.ones(1)]}
        @property
        def twice(self): return 2 * 1
        def prepare(self, problem, rng): return Program(largest_gain, helper())
"""


@pytest.mark.parametrize("old", ["SCALE = 1", "return 1", "limit = 1", "ones(1", "2 * 1"])
def test_the_digest_of_a_policy(old, write):
    before = code_digest(write("user", CLASS).Mine())
    assert before is not None and before == code_digest(write("user", "\n    OTHER = 1" + CLASS).Mine())
    assert code_digest(write("user", CLASS.replace(old, old[:-1] + "3")).Mine()) not in (before, None)


def test_the_digest_of_a_program_covers_its_data():
    digests = [
        code_digest(Program(inline(lambda: 0), plan, memory))
        for plan, memory in [(np.zeros(2), ()), (np.ones(2), ()), (np.zeros(2, int), ()), (np.zeros(2), (1,))]
    ]
    assert len(set(digests) - {None}) == 4


@pytest.mark.parametrize(
    "body", ["open('f')", "np.load('f')", "load_scorer('f')", "np.random.rand()", "time.time()", "import os", "RNG"]
)
def test_what_is_not_understood_has_no_digest(body, write):
    imports = "import time\nfrom osm_gym.models.scorer import load_scorer"
    assert code_digest(write("user", f"{imports}\nRNG = np.random.default_rng()\ndef f(): {body}").f) is None


def test_a_kernel_that_is_not_understood_is_not_stored(write, kernels):
    user = write("user", "def get(): ...\n@numba.extending.overload(get)\ndef _(): return lambda: 5")
    get = user.get
    assert kernel(lambda: get())() == 5
    assert not list(kernels.glob("*"))


@pytest.mark.parametrize("name", registered())
def test_our_own_policies_are_understood(name):
    """Or they would be compiled in every process, and an interrupted comparison would play them again."""
    policy = osm_gym.make_policy(name)
    graph = "wards:n=3,types=4,capacity=1" if policy.objection(Problem("erdos-renyi:n=6")) else "erdos-renyi:n=6"
    if name == "msvv":
        graph = "adwords:n=4"
    if name == "learned-prices":  # It plays only a fleet that it has a table for.
        problem = Problem(graph)
        policy = osm_gym.make_policy(to_saved(problem.graph, osm_gym.make_policy("sampled-prices").table(problem), {}))
    if name == "fleet-ppo":  # It plays a saved network, and has those only for the public fleets.
        policy, graph = osm_gym.make_policy(SAMPLES / "policy-format-4-fleet.json"), "city:n=5"
    assert code_digest(policy) is not None and code_digest(policy.program(Problem(graph), 0)) is not None
