"""Kernels are lowered by our own rules, and must still do what their Python does."""

import sys

import numpy as np
import pytest

from robustbench.core.compiled import cache
from robustbench.core.compiled.jit import kernel


@pytest.fixture(autouse=True)
def no_cache(monkeypatch):
    monkeypatch.setattr(cache, "folders", [])


@kernel
def indexing(cube, flags, small, strided):
    cube[-1, small[0], -2] = cube[0, -1, small[1]] + strided[-1]
    flags[small[1]] = cube[1, 1, 1]
    small[-1] = cube[1][0, -1] + flags[-1]
    for row in cube[0]:
        row[1:] = row[0]


@kernel
def tail(array):
    return array[1:]


@kernel
def total(array):
    value = 0.0
    for entry in array:
        value += entry
    return value


@kernel
def allocating(array, order):
    array[1:] = array[:-1]
    squares = np.array([entry * entry for entry in array])
    return tail(tail(array[order])), total(tail(squares) + 1)


def test_indexing_agrees_with_python():
    def arguments():
        cube, small = np.arange(24.0).reshape(2, 3, 4), np.array([2, 1, 0], np.uint8)
        return cube, np.array([False, False, True]), small, np.arange(9.0)[::2]

    ours, theirs = arguments(), arguments()
    indexing(*ours)
    indexing.py_func(*theirs)
    assert all(map(np.array_equal, ours, theirs))


def test_arrays_that_are_made_or_returned_keep_their_owners():
    array, order = np.arange(4.0), np.array([3, 2, 1, 0])
    # Compiling leaves garbage that holds on to the arguments, so it gets copies.
    allocating(array.copy(), order)
    total(array.copy())
    references = sys.getrefcount(array)
    rest, value = allocating(array, order)
    assert (rest.tolist(), value, total(array)) == ([0, 0], 8, 3)
    assert sys.getrefcount(array) == references
