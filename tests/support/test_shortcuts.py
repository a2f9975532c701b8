"""The compiler's shortcuts, against Python itself and against plain Numba."""

import itertools
import math

import numba
import numpy as np
import pytest

from osm_gym.support.compiled import kernel


def shift(cube, row, flags, index):
    cube[index, -1, np.uint32(1)] += cube[-1, index, 0] + row[index]
    cube[0][index] = 7  # A whole row, which is no single number.
    row[index] = 2.75
    flags[index] = not flags[0]


@pytest.mark.parametrize("order", ["C", "F"])
def test_indexing_is_pythons(order):
    compiled = kernel(shift)
    for index in (-2, 1):
        cube = np.arange(24.0).reshape(2, 3, 4)
        ours, pythons = ([cube.copy(order), np.arange(3, dtype=np.int32), np.zeros(3, bool)] for _ in range(2))
        compiled(*ours, index)
        shift(*pythons, index)
        assert [one.tolist() for one in ours] == [one.tolist() for one in pythons]


def arithmetic(a, b):
    return min(a, b), max(a, b), max(a, 1), int(b), int(a < b), a // b, a % b, a**2, a - b


@pytest.mark.parametrize(
    ("firsts", "seconds"),
    [([-3, 2], [2, -5]), ([math.nan, -0.0, 2.5], [-1.5, 2.5]), ([np.uint32(4_000_000_000)], [np.float32(-2.5)])],
)
def test_arithmetic_is_numbas(firsts, seconds):
    ours, plain = kernel(arithmetic), numba.njit(arithmetic)
    for pair in itertools.product(firsts, seconds):
        assert repr(ours(*pair)) == repr(plain(*pair))


def test_a_closure_and_a_field_named_by_a_string_still_compile():
    @kernel
    def doubled(records):
        def twice(value):
            return 2 * value

        name = "size"
        return twice(records[0][name])

    assert doubled(np.array([(21,)], [("size", int)])) == 42
