import copy
import pickle
from typing import NamedTuple

import numpy as np
import pytest

from osm_gym.engine.problem import Problem
from osm_gym.engine.state import new_state
from osm_gym.support.compiled import inline, specialise
from osm_gym.support.pinned import Pinned, Row, unpin

KIND = None


class Mine(NamedTuple):
    table: np.ndarray
    flag: bool
    small: np.float32
    text: str
    nothing: None


def read(function, row):
    return specialise(function, KIND=row.kind)(row.words)


def every_leaf(words):
    mine, (count, share) = unpin(words, KIND)
    mine.table[1, 0] += 100
    return mine.table[1, 0], mine.table.shape, mine.flag, mine.small, len(mine.text), count, share


@pytest.mark.parametrize("table", [np.arange(6).reshape(2, 3), np.arange(6.0).reshape(3, 2).T, np.eye(4)[::2, 1:]])
def test_a_kernel_reads_and_writes_what_python_pinned(table):
    row, before = Row((Mine(table, True, np.float32(0.5), "abc", None), (-7, 0.25))), table[1, 0]
    for twin in (copy.deepcopy(row), pickle.loads(pickle.dumps(row)), row):
        assert read(every_leaf, twin) == (before + 100, (2, 3), True, 0.5, 3, -7, 0.25)
    assert table[1, 0] == before + 100


@inline
def capacity_unless_unit(state):
    if state.unit:
        return 1
    return state.capacity.no_such_field


@inline
def first_two(state):
    held, bar = state[:2]
    return held[0] + bar[0] + len(state[0])


def pruned(words):
    return capacity_unless_unit(unpin(words, KIND))


def indexed(words):
    return first_two(unpin(words, KIND))


def test_the_other_branch_of_a_constant_is_not_compiled():
    state = new_state(Problem("erdos-renyi:n=5"))
    assert read(pruned, Row(state, ("unit",))) == 1 and read(indexed, Row(state)) == 5
    for row in (Row(state), Row(state._replace(unit=False), ("unit",))):
        with pytest.raises(Exception, match="no_such_field"):
            read(pruned, row)


def test_a_table_refuses_a_row_of_another_kind():
    with pytest.raises(TypeError, match="cannot hold"):
        Pinned([Row((np.zeros(2), 1))]).put(0, Row((np.zeros(2), 1.0)))
