"""`stream` and `hil` as one call each, for boards and drives."""

import pytest
from support import CASES

from diecam.errors import InputError
from diecam.hw.playback import hil, stream
from diecam.profiles import load

TIMING = load(CASES / "timing.toml")


@pytest.mark.parametrize("call", [stream, hil])
def test_a_machine_without_drives_runs_on_a_board(call):
    result = call(TIMING, "sim", cycles=2)
    assert result.passed and result.ticks_compared > 1000 and result.mismatches == 0
    assert bool(result.scenarios) == (call is hil)


def test_an_option_of_the_drives_is_refused_for_a_board():
    with pytest.raises(InputError, match="clear_faults"):
        stream(TIMING, "sim", clear_faults=True)
