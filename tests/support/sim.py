"""Machines for the simulator's tests, as edits of the starter machine or of one simple axis."""

import copy
import tomllib

from diecam.ccore import Trace
from diecam.profiles.machine.machine import build_machine
from diecam.profiles.schema.machine import MachineSpec
from diecam.sim.control.program import Program
from support import STARTER

_TABLES = {}
_STARTER = tomllib.loads(STARTER.read_text(encoding="utf-8"))
# 50 kg on a 20 mm screw: out by 100 mm in a quarter of a second, a rest, and back.
_SLIDE = {
    "format": 1,
    "name": "Slide",
    "rate_per_hour": 3600,
    "axes": {
        "a": {
            "unit": "mm",
            "motion": [
                {"law": "cycloidal", "end_deg": 90, "to": 100},
                {"law": "dwell", "end_deg": 180},
                {"law": "cycloidal", "end_deg": 270, "to": 0},
                {"law": "dwell", "end_deg": 360},
            ],
            "counts_per_unit": 100_000,
            "tolerance": 0.00001,
            "load": {"mass_kg": 50},
            "servo": {
                "motor": {
                    "inertia_kg_m2": 0.001,
                    "peak_torque_nm": 20,
                    "rated_torque_nm": 8,
                    "max_speed_rpm": 5000,
                },
                "gearbox": {"lead_mm": 20},
                "encoder_counts_per_turn": 2**32,
            },
        }
    },
}


def _edited(base, edits):
    """Each edit sets a dotted key, or with None removes it."""
    data = copy.deepcopy(base)
    for path, value in edits.items():
        *parents, key = (int(part) if part.isdigit() else part for part in path.split("."))
        node = data
        for part in parents:
            node = node[part] if isinstance(part, int) else node.setdefault(part, {})
        if value is None:
            del node[key]
        else:
            node[key] = copy.deepcopy(value)
    machine = build_machine(MachineSpec.model_validate(data))
    # Fitting takes longer than simulating, so machines with the same motions share their tables.
    motions = [axis.model_dump(exclude={"servo", "load"}) for axis in machine.spec.axes.values()]
    vars(machine)["_tables"] = _TABLES.setdefault(repr((motions, machine.rate_per_hour)), {})
    return machine


def starter(edits=None, *scenarios):
    """The starter machine with only these scenarios."""
    return _edited(_STARTER, {"scenarios": list(scenarios), **(edits or {})})


def slide(edits=None, *scenarios):
    """Keys such as `servo`, `load`, `limits` and `motion` are those of its one axis, `a`."""
    own = ("servo", "load", "limits", "motion", "cam", "tolerance", "phase_deg")
    named = {"axes.a." * key.startswith(own) + key: value for key, value in (edits or {}).items()}
    return _edited(_SLIDE, {"scenarios": list(scenarios), **named})


def errors(result):
    return [(each.axis, each.kind) for each in result.findings if each.severity == "error"]


def complaints(result):
    """Errors, and every warning but those about the ramps of a machine that uses all of a limit."""
    ramps = ("The quick stop takes", "A quick stop from", "A start from", "A stop from")
    return [e for e in result.findings if e.severity == "error" or not e.message.startswith(ramps)]


def started(machine, angle_deg, ticks):
    """The core's setpoints from rest, as in a scenario of the type `start`."""
    controller = Program.from_machine(machine).controller()
    controller.preset(0, angle_deg)
    first = controller.now()
    controller.send(controller.commands.run())
    return Trace.join([first, controller.step(ticks - 1)])
