"""Records that Python and compiled code share."""

import numpy as np
import pytest

from robustbench.core.arrays import Floats
from robustbench.core.compiled.state import State, start_of


class Sample(State):
    count: int
    values: Floats


def test_an_arrays_start_is_where_numpy_says():
    whole, frozen = np.zeros((3, 5)), np.frombuffer(bytes(16))
    for array in (whole, whole[1], whole[2, 3:], frozen, np.zeros(0), whole.view(np.int32)):
        assert start_of(array) == array.ctypes.data


@pytest.mark.parametrize("values", [np.zeros(4, np.int64), np.zeros((2, 2)), np.zeros(4)[::2]])
def test_an_array_that_a_kernel_would_misread_is_refused(values):
    with pytest.raises(TypeError, match="values must be a contiguous array of float64"):
        Sample(values=values)


def test_an_unknown_field_is_refused():
    with pytest.raises(AttributeError, match="cuont"):
        Sample(cuont=1)
