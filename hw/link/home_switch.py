"""The search for an axis's home switch. The home is where the switch lets go of the axis."""

from diecam.errors import InputError, LinkError
from diecam.hw.link.run import BoardRun
from diecam.hw.session.homing import WAY_OFF_SHARE, Homing
from diecam.hw.session.jog import cam_range
from diecam.hw.session.reference import AxisStatus
from diecam.profiles import Machine
from diecam.sim.control.program import Program

_CREEP_SHARE = 0.1  # of the search's speed, for the edge that counts


def find_home(run: BoardRun, step: Homing) -> None:
    """Leave the axis at rest on the edge of its switch, or raise LinkError."""
    number = run.program.config.index(step.axis)
    way_off = -step.direction * WAY_OFF_SHARE * step.furthest
    if run.client.state().home >> number & 1:
        _seek(run, step, False, way_off, step.vel)
    _seek(run, step, True, step.direction * step.furthest, step.vel)
    edge = _seek(run, step, False, way_off, _CREEP_SHARE * step.vel)
    _move(run, step.axis, edge, _CREEP_SHARE * step.vel, relative=False)


def _seek(run: BoardRun, step: Homing, on_switch: bool, distance: float, vel: float) -> float:
    """The device stops the axis by itself, and notes where the input changed."""
    config, client = run.program.config, run.client
    number = config.index(step.axis)
    axis = config.axes[number]
    if bool(client.state().home >> number & 1) != on_switch:
        client.seek(number, on_switch)
        if client.state().seeking:
            _move(run, step.axis, distance, vel, relative=True)
            if not (state := client.state()).seeking:
                return state.found / axis.counts_per_unit
            what = "did not reach" if on_switch else "did not get off"
            raise LinkError(
                f"'{step.axis}' {what} its home switch within {abs(distance):.4g} {axis.unit}, and "
                "is not referenced. Check the switch with 'diecam status', and the direction. "
                "An input without a wire counts as on the switch. If the switch is long, jog the "
                "axis off it."
            )
    raise LinkError(
        f"The home input of '{step.axis}' changed while the axis was braking or at rest, so the "
        "axis is not referenced. Check the switch. If it is narrow, lower the homing's vel."
    )


def _move(run: BoardRun, name: str, position: float, vel: float, relative: bool) -> None:
    run.send(run.program.commands.move_axis(name, position, velocity=vel, relative=relative))
    run.wait(lambda state: not state.moving)


def require_sound_switch(program: Program, step: Homing, found: AxisStatus) -> None:
    """A broken wire reads as on the switch, and the way off it leads away from the home."""
    if step.method != "switch" or not found.inputs["home"] or found.position is None:
        return
    away = (step.position - found.position) * step.direction
    if turn := abs(program.cams[step.axis].advance):
        away = (away + turn / 2) % turn - turn / 2
    if found.referenced and away > WAY_OFF_SHARE * step.furthest / 5:
        raise LinkError(
            f"The home input of '{step.axis}' is open, but the axis stands {away:.4g} {found.unit} "
            "from its switch, so nothing was moved. Check the switch and its wire."
        )


def require_clear_of_cam(machine: Machine, program: Program, step: Homing) -> None:
    """Refuse a limit switch that the cam would run onto."""
    control = machine.spec.controller.axes.get(step.axis)
    if step.method != "switch" or not (control and control.homing and control.homing.limit_switch):
        return
    low, high = cam_range(program, step.axis)
    clear = step.position < low if step.direction < 0 else step.position > high
    if not clear or program.cams[step.axis].advance:
        raise InputError(
            f"{machine.source}: the cam of '{step.axis}' would run onto its limit switch. Give the "
            f"homing a position beyond the cam's range of {low:z.6g} to {high:z.6g}, or remove "
            "limit_switch."
        )
