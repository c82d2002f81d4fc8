"""The first release's host and device each work with a partner of today."""

from pathlib import Path

import pytest
from support.link import ENCODER, assert_on_the_cams, once_past, quick
from support.workshop import ALARMS, Workshop

from diecam.errors import LinkError
from diecam.hw.link import disable, frames, hil, home, jog, status, stream
from diecam.hw.link.messages import Request
from diecam.hw.link.rig import Rig

SESSION = Path(__file__).parent / "stored" / "1" / "session.txt"


def test_the_device_answers_the_released_host_bit_for_bit():
    device, lines = Rig().device, SESSION.read_text().splitlines()[2:]
    for line in lines:
        ticks, sent, reply = (word.strip("-") for word in line.split())
        device.run(int(ticks))
        assert device.exchange(bytes.fromhex(sent)).hex() == reply
    assert len(lines) == 191 and device.core.enabled == 7


def released_device():
    """Today's device, which gets each later request as one that it does not know."""
    shop, parser, replies = Workshop(), frames.Parser(), frames.Parser()
    exchange, unknown = shop.rig.exchange, 64

    def shifted(messages, is_later, by):
        changed = (bytes([each[0] + by * is_later(each[0] & 127)]) + each[1:] for each in messages)
        return b"".join(map(frames.encode, changed))

    def old(data=b""):
        sent = shifted(parser.feed(data), lambda kind: kind > Request.PLAY, unknown)
        return shifted(replies.feed(exchange(sent)), lambda kind: kind > unknown, -unknown)

    shop.rig.exchange = old
    return shop


@pytest.mark.slow
def test_the_host_runs_a_released_device():
    shop = released_device()
    assert hil(quick(), shop.port, 1).passed
    assert stream(quick(), shop.port, 1, mode="setpoints").passed
    assert stream(quick(ENCODER), shop.port, 3, follow=True).passed
    assert jog(quick(), shop.port, None, 20).moved
    assert_on_the_cams(quick(), shop.counts, slack_counts=4)
    assert [each.referenced for each in status(None, shop.port).axes] == [True] * 3


@pytest.mark.parametrize(
    "call",
    [
        lambda port: home(quick(), port, teach={"press": 0}),
        lambda port: jog(quick(), port, "press", 0.1),
        lambda port: stream(quick(ALARMS), port),
        lambda port: stream(quick(), port, power_off=True),
        disable,
    ],
)
def test_what_a_released_device_lacks_is_refused_with_the_advice_to_flash(call):
    shop = released_device()
    with pytest.raises(LinkError, match="too old for .* Flash the firmware"):
        call(shop.port)
    assert not shop.device.core.enabled


def test_on_a_released_device_an_open_stop_loop_may_have_been_a_failed_drive():
    shop = released_device()
    trip = once_past(0.1, lambda: setattr(shop.device.inputs, "signals", 1))
    with pytest.raises(LinkError, match="stop input"):
        stream(quick(), shop.port, 20, progress=trip)
    shop.device.inputs.signals = 0
    with pytest.raises(LinkError, match="is not known"):
        stream(quick(), shop.port, 1)
