"""The steps of `home` on drives: the drive's own search, or teaching where the axis stands."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from diecam.errors import InputError, LinkError
from diecam.hw.drives.base import log, nearest
from diecam.hw.drives.group import DriveGroup
from diecam.hw.drives.station import Station
from diecam.hw.session.homing import Homing

LONGEST_SEARCH_S = 600
_DITHER = 5  # margins, by which an axis that was just taught may be off


def homing_plan(
    station: Station, steps: Sequence[Homing], *, clear_faults: bool, power_off: bool
) -> tuple[str, ...]:
    """Whatever can be refused is refused here, before the first axis moves."""
    lines = ["Clear the drives' faults."] * clear_faults
    last: list[str] = []
    for step in steps:
        with station.open([step.axis], armed=False) as drives:
            lines += [*_prepare(drives, step), *step.plan]
            if power_off or step.method == "drive":
                last += drives.power_off_steps(power_off)
    return (*lines, *reversed(dict.fromkeys(reversed(last))))


def home_axes(
    station: Station,
    steps: Sequence[Homing],
    stop: threading.Event,
    *,
    clear_faults: bool,
    power_off: bool,
) -> bool:
    """False if it was stopped. The axis that was being homed is then not referenced."""
    for step in steps:
        with station.open([step.axis], armed=True) as drives:
            drives.leave_limits()
            drives.require_no_fault(clear_faults)
    for step in steps:
        if stop.is_set() or not _home(station, step, stop):
            if power_off:
                log.warning("The homing was cut short, so the drives stay on.")
            return False
    # Only now, because an axis that was homed earlier may have to stay clear of the later ones.
    for step in steps if power_off else ():
        with station.open([step.axis], armed=True) as drives:
            if (info := drives.infos[step.axis]).powered:
                drives.leave_limits()
                drives.drivers[0].plan({step.axis: (info.position, info.position)})
                with _powered(drives, step.axis, power_off=True):
                    pass
    return True


def _prepare(drives: DriveGroup, step: Homing) -> list[str]:
    (axis,) = drives.axes
    key = f"controller.axes.{axis.name}.homing.method"
    if step.method == "switch":
        raise InputError(f'{key} = "switch" is for a diecam board. For a drive, give "drive".')
    drives.leave_limits()
    if not axis.spec.absolute_encoder:
        lines = drives.drivers[0].plan_homing(step)
        return [*drives.power_on_steps(), *lines] if step.method == "drive" else lines
    if step.method == "drive":
        raise InputError(f'An absolute encoder has no home to find. Give {key} = "teach".')
    # A counter that was shifted would shift back at the next power-on, and nothing would tell.
    if drives.references[axis.name].counter_is_set:
        raise InputError(
            f"The counter of '{axis.name}' was set before the file said that its encoder is "
            "absolute. Turn its drive off and on, and teach it again."
        )
    error = _error(drives, step)
    if abs(error) > _DITHER * axis.margin(drives.resolutions[axis.name]):
        zero = getattr(axis.spec, axis.zero_key)
        if axis.zero_key == "zero_turns":
            zero = f"{zero + error / axis.spec.units_per_turn:.6f}"
        else:
            zero = round(zero + error * axis.spec.counts_per_unit)
        raise InputError(
            f"'{axis.name}' has an absolute encoder, which puts it {error:+.4g} {axis.unit} from "
            f"there. If it does stand at {step.position:z.6g} {axis.unit}, set {axis.zero_key} = "
            f"{zero}, and teach it again."
        )
    return []


def _error(drives: DriveGroup, step: Homing) -> float:
    """How far the reading is from where the axis is said to be."""
    (axis,), error = drives.axes, drives.positions[step.axis] - step.position
    return nearest(error, 0, axis.advance) if axis.advance else error


def _home(station: Station, step: Homing, stop: threading.Event) -> bool:
    name, absolute = step.axis, station.axes[step.axis].spec.absolute_encoder
    with station.open([name], armed=True) as drives:
        _prepare(drives, step)
        drives.require_no_fault(clear=False)
        drives.references[name].begin_homing()
        if step.method == "drive":
            with _powered(drives, name, power_off=False) as begun_at:
                if not _search(drives, step, begun_at, stop):
                    return False
                drives.drivers[0].teach(name, step.position)
        elif not absolute:
            drives.drivers[0].teach(name, step.position)
    with station.open([name], armed=True) as drives:
        _confirm(drives, step)
        drives.references[name].end_homing()
    return True


@contextmanager
def _powered(drives: DriveGroup, name: str, *, power_off: bool) -> Iterator[float]:
    try:
        yield drives.power_on()[name]
    except BaseException:
        drives.release(False, [name])
        raise
    if failures := drives.release(power_off):
        raise LinkError(" ".join(failures))


def _search(drives: DriveGroup, step: Homing, begun_at: float, stop: threading.Event) -> bool:
    (driver,), (axis,), name = drives.drivers, drives.axes, step.axis
    deadline = driver.clock.now() + LONGEST_SEARCH_S
    try:
        driver.start_homing(step)
        while not stop.is_set():
            drives.pause(drives.period_s)
            done, position = driver.poll_homing(name)
            if done:
                return True
            if abs(position - begun_at) > step.furthest:
                # Some drives set their counter at the switch, a moment before they say so.
                drives.pause(drives.period_s)
                if driver.poll_homing(name).done:
                    return True
                raise driver.refusal(
                    name,
                    f"has not found its home within {step.furthest:.4g} {axis.unit}, and was "
                    "stopped. Check its home switch and the direction of its search, or state the "
                    f"whole of controller.axes.{name}.travel.",
                )
            if driver.clock.now() > deadline:
                raise driver.refusal(
                    name,
                    f"has not found its home in {LONGEST_SEARCH_S} s, and was stopped. Check its "
                    "home switch and its homing speed.",
                )
    except BaseException:
        with suppress(LinkError):
            driver.abort_homing(name)
        raise
    driver.abort_homing(name)
    return False


def _confirm(drives: DriveGroup, step: Homing) -> None:
    """The drive is read afresh, as the next command will read it."""
    (axis,), info = drives.axes, drives.infos[step.axis]
    problem = None
    if info.lost:
        problem = f"it reports {info.lost}"
    elif not axis.spec.absolute_encoder and (info.homed is False or info.restarted):
        problem = "it says that it is not homed"
    elif abs(_error(drives, step)) > _DITHER * axis.margin(info.resolution):
        problem = f"it reads {info.position:z.6g} {axis.unit}, and not {step.position:z.6g}"
    if problem:
        raise drives.drivers[0].refusal(
            step.axis,
            f"was not referenced: {problem}. Let the axis come to rest, and home it again with "
            "`clear_faults=True`.",
        )
