"""The size of the differences that matter in costs, from which the tolerance comes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from robustbench.core import tolerance
from robustbench.core.tolerance import cost_scale


@pytest.mark.parametrize("clock", [24, 1440, 1.7e9])
def test_the_noise_in_durations_is_not_their_scale(clock):
    rng = np.random.default_rng(0)
    durations, departures = rng.integers(0, 10, 200) / 10, rng.uniform(0, clock, 200).round(1)
    assert cost_scale(departures + durations - departures) == cost_scale(durations) == 1
    assert cost_scale(durations + 1e-9 * rng.random(200)) < 1e-8  # Those differences are meant.


@given(
    seed=st.integers(0, 2**32),
    offset=st.sampled_from([0, -50, 1e4, 1e9, 1e14]),
    unit=st.sampled_from([1e-9, 1e-4, 0.1, 1, 1e6]),
)
def test_the_quick_look_at_plain_costs_finds_the_scale_of_the_closer_one(seed, offset, unit):
    rng = np.random.default_rng(seed)
    costs = (offset + rng.uniform(0, 100, 40).round(rng.integers(8))) * unit
    quick = tolerance.cost_scale(costs), tolerance.computed_cost_scale(costs)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tolerance, "_plainly_distinct", lambda _: None)
        assert (tolerance.cost_scale(costs), tolerance.computed_cost_scale(costs)) == quick
