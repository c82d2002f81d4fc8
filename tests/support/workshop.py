"""A machine behind the virtual rig, whose true positions only its pulses and its drives decide."""

import numpy as np

from diecam.hw.link.protocol_sim import sim_port
from diecam.profiles import loads
from support.link import QUICK

NAMES = ("feed", "press", "knife")
GEARS = (100, 1000, 10)
ALARMS = "".join(f"[controller.axes.{name}]\nalarm_input = true\n" for name in NAMES)


class Workshop:
    """`true` is in the axes' units, by channel. A drive that is off or dead ignores its pulses."""

    def __init__(self, machine=None, options="", baud=921600):
        self.port = sim_port(f"sim://?{options}", baud, machine)
        self.rig, self.device = self.port.rig, self.port.rig.device
        self.gears, self.alive = np.array(GEARS, float), np.ones(3, bool)
        self.true, self.path, self.pulses = np.zeros(3), [], np.zeros(3, int)
        self.rig.watch = self._watch

    def _watch(self, motion):
        on = self.alive & (self.device.core.enabled >> np.arange(3) & 1).astype(bool)
        self.pulses += np.abs(motion[:, :3]).sum(axis=0)
        self.path.append(self.true + np.cumsum(motion[:, :3] * on / self.gears, axis=0))
        self.true = self.path[-1][-1].copy()

    def since_now(self):
        """Forget the path so far."""
        self.path, self.pulses = [self.true[None].copy()], np.zeros(3, int)

    @property
    def counts(self):
        """The path, as `assert_on_the_cams` takes it."""
        return np.concatenate(self.path) * GEARS


def variant(*edits, extra=""):
    """The quick machine, with pairs of an old and a new text."""
    text = QUICK + extra
    for old, new in zip(edits[::2], edits[1::2], strict=True):
        assert old in text
        text = text.replace(old, new, 1)
    return loads(text)


def swapped(extra=""):
    """The quick machine, with the press ahead of the feed."""
    feed, press, knife = (QUICK.index(f"[axes.{name}]") for name in NAMES)
    return loads(QUICK[:feed] + QUICK[press:knife] + QUICK[feed:press] + QUICK[knife:] + extra)
