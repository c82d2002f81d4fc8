"""What a run will do, settled before anything moves: a program that fits the device."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

from diecam.ccore import Config
from diecam.errors import DesignError, InputError, LinkError
from diecam.hw.link.messages import DeviceInfo
from diecam.profiles import Machine, check
from diecam.sim.control.program import Program

log = logging.getLogger("diecam")


def checked_program(
    machine: Machine, axes: Sequence[str] | None, follow: bool, tables: bool
) -> Program:
    """The program for these axes, of a machine that passes its check.

    An axis keeps its place in the file as its channel, because that is how the board is wired.
    """
    names = [machine.axis(name).name for name in axes] if axes else list(machine.axes)
    if follow and machine.spec.controller.encoder is None:
        raise InputError(
            f"{machine.source} has no master encoder to follow. "
            "Describe one under [controller.encoder], or leave out --follow."
        )
    verdict = check(machine)
    if not verdict.passed:
        worst = verdict.findings[0]
        raise DesignError(
            f"{machine.source} fails its check, so nothing was run. {worst.message} "
            f"{worst.remedy} 'diecam check' lists every finding."
        )
    whole = Program.from_machine(machine, encoder=follow)
    cams = {name: cam for name, cam in whole.cams.items() if name in names}
    config = whole.config
    if config.switches and not (tables and len(cams) == len(whole.cams)):
        log.warning(
            "The cam switches stay off. They run only from a board's tables, with every axis."
        )
        config = replace(config, switches=())
    return Program(_only(config, list(cams)), cams)


def _only(config: Config, names: Sequence[str]) -> Config:
    if len(names) == len(config.axes):
        return config
    interlocks = []
    for lock in config.interlocks:
        involved = {zone.axis for zone in (*lock.when, *lock.forbid)}
        if involved <= set(names):
            interlocks.append(lock)
        elif involved & set(names):
            log.warning(
                "The interlock '%s' is not supervised, because %s will not run. Keep it clear.",
                lock.name,
                " and ".join(sorted(involved - set(names))),
            )
    # An idle axis holds its channel, and stands at a 0 that means nothing.
    axes = [
        axis if axis.name in names else replace(axis, travel=None)
        for axis in config.axes[: config.index(names[-1]) + 1]
    ]
    return replace(config, axes=axes, interlocks=interlocks)


def table_bytes(program: Program) -> int:
    return sum(len(cam.to_bytes()) - 32 for cam in program.cams.values())


def require_fit(program: Program, device: DeviceInfo, tables: bool) -> None:
    """Refuse a program that this device cannot run."""
    if problem := _misfit(program, device, tables):
        raise LinkError(f"The device '{device.name}' {problem}")


def _misfit(program: Program, device: DeviceInfo, tables: bool) -> str | None:
    config = program.config
    if len(config.axes) > device.max_axes:
        return (
            f"has {device.max_axes} axes, and '{config.names[-1]}' is axis {len(config.axes)} of "
            "the file. Move it up in the file, or run others with --axis."
        )
    if len(config.switches) > device.max_switches:
        return f"has {device.max_switches} switch outputs, not {len(config.switches)}. Use fewer."
    if not device.min_tick_hz <= config.tick_hz <= device.max_tick_hz:
        return (
            f"ticks at {device.min_tick_hz} to {device.max_tick_hz} Hz, not {config.tick_hz:g}. "
            "Change tick_hz."
        )
    if config.encoder and not device.encoder:
        return "has no input for a master encoder. Leave out --follow."
    if tables and table_bytes(program) > device.memory_bytes:
        return (
            f"has {device.memory_bytes:,} bytes for tables, and these need "
            f"{table_bytes(program):,}. Loosen the axes' tolerance, or use --mode setpoints."
        )
    return _too_fast(program, device.max_counts_per_s or math.inf)


def _too_fast(program: Program, most: float) -> str | None:
    config = program.config
    top_rate = config.highest_rate_per_hour if config.encoder else config.rate_per_hour
    needs, remedies = [], []
    for name, cam in program.cams.items():
        units_per_s = cam.peaks[0] * top_rate / 3600
        if units_per_s * cam.counts_per_unit > most:
            needs.append(f"'{name}' needs {units_per_s * cam.counts_per_unit:,.0f}")
            fits = most / units_per_s
            decade = 10.0 ** math.floor(math.log10(fits))
            round_value = decade * max(step for step in (0.5, 1, 2, 5) if step * decade <= fits)
            remedies.append(f"counts_per_unit = {round_value:.10g} under [axes.{name}]")
    if not needs:
        return None
    return (
        f"gives at most {most:,} counts a second, and {', '.join(needs)}. Lower the rate, or set "
        f"{', '.join(remedies)}, and each drive's electronic gear to match."
    )
