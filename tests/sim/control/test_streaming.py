"""The simulator may not import the link, so it has its own copy of the protocol's sizes."""

from diecam.hw.link import frames
from diecam.hw.link.line import HEADER, MAX_BODY
from diecam.sim.control.streaming import POINTS_BODY, REQUEST_OVERHEAD


def test_the_sizes_are_those_of_the_link():
    last_flag = b"\x01"
    assert POINTS_BODY + len(last_flag) == MAX_BODY
    frame = frames.encode(HEADER.pack(1, 1, 1) + last_flag + bytes(POINTS_BODY))
    assert len(frame) == POINTS_BODY + REQUEST_OVERHEAD
