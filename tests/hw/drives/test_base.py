"""What all drives share."""

from types import SimpleNamespace

import pytest

from diecam.hw.drives.base import PositionCounter


@pytest.mark.parametrize(
    ("position", "counts"), [(0, 100), (59.9, 699), (60, -300), (-40, -300), (-40.1, 699)]
)
def test_a_counter_wraps_at_the_ends_of_a_range_that_is_not_centred_on_zero(position, counts):
    axis = SimpleNamespace(spec=SimpleNamespace(zero_counts=100, counts_per_unit=10))
    counter = PositionCounter(axis, least=-300, modulus=1000)
    assert counter.counts(position) == counts
    assert counter.position(counts, near=position + 1) == pytest.approx(position)
