"""Whether a program fits a device."""

import math

from diecam.errors import LinkError
from diecam.hw.link.messages import DeviceInfo
from diecam.sim.control.program import Program


def table_bytes(program: Program) -> int:
    """The memory that the tables take on a device."""
    return sum(len(cam.to_bytes()) - 32 for cam in program.cams.values())


def require_fit(program: Program, device: DeviceInfo, tables: bool) -> None:
    """Refuse a program that this device cannot run."""
    if problem := _why_not(program, device, tables):
        raise LinkError(f"The device '{device.name}' {problem}")


def _why_not(program: Program, device: DeviceInfo, tables: bool) -> str | None:
    config = program.config
    if len(config.axes) > device.max_axes:
        return (
            f"has {device.max_axes} axes, and '{config.names[-1]}' is axis {len(config.axes)} of "
            "the file. Move it up in the file, or run others with `axes`."
        )
    if len(config.switches) > device.max_switches:
        return f"has {device.max_switches} switch outputs, not {len(config.switches)}. Use fewer."
    if not device.min_tick_hz <= config.tick_hz <= device.max_tick_hz:
        return (
            f"ticks at {device.min_tick_hz} to {device.max_tick_hz} Hz, not {config.tick_hz:g}. "
            "Change tick_hz."
        )
    if config.encoder and not device.encoder:
        return "has no input for a master encoder. Leave out `follow`."
    if tables and table_bytes(program) > device.memory_bytes:
        return (
            f"has {device.memory_bytes:,} bytes for tables, and these need "
            f'{table_bytes(program):,}. Loosen the axes\' tolerance, or use `mode="setpoints"`.'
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
