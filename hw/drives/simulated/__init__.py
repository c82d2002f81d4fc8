"""Simulated drives, which speak their protocols byte for byte. Their motors only lag a little."""

from collections.abc import Sequence
from typing import Any

from diecam.hw.drives.base import PositionCounter, DriveAxis
from diecam.hw.drives.cia402.simulated import SimSlcanAdapter, SimNode
from diecam.hw.drives.copley.simulated import SimAmplifier, SimCopleyChain
from diecam.hw.drives.odrive.simulated import SimODrive
from diecam.hw.drives.simulated.port import SimDevice, SimClock, SimPort
from diecam.hw.drives.wire import Clock

__all__ = ["SimClock", "SimPort", "device_for", "port_for"]


def device_for(axes: Sequence[DriveAxis[Any]]) -> SimDevice:
    """The drives of these axes on one line: off, and standing as at master 0."""
    kind = axes[0].spec.type
    if kind == "odrive":
        return SimODrive(
            {a.spec.axis: a.spec.zero_turns + a.home / a.spec.units_per_turn for a in axes}
        )
    counts = [(axis.spec, PositionCounter(axis).counts(axis.home)) for axis in axes]
    if kind == "copley":
        return SimCopleyChain({(spec.node, spec.axis or "a"): SimAmplifier(at) for spec, at in counts})
    return SimSlcanAdapter([SimNode(spec.node, at) for spec, at in counts])


def port_for(axes: Sequence[DriveAxis[Any]], clock: Clock, baud: int) -> SimPort:
    return SimPort(device_for(axes), clock, baud)
