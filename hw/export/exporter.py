"""An export: place the points, write the file, read it back and prove it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields

from diecam.errors import DesignError, InputError, suggest
from diecam.hw.export.budget import OutOfReach, place
from diecam.hw.export.model import ExportOptions, Format, PlacedCam, Task
from diecam.hw.export.proof import Proof, prove
from diecam.hw.export.registry import FORMATS, VARIANTS
from diecam.hw.export.source import identifiers
from diecam.profiles import Machine
from diecam.profiles.machine.machine import about_axis


@dataclass(frozen=True)
class Export:
    format: str
    variant: str | None
    cams: tuple[Proof, ...]
    files: dict[str, bytes] = field(repr=False)  # by a name that suits each

    @property
    def content(self) -> bytes:
        """The one file. A format that holds one axis gives several for a whole machine."""
        if len(self.files) > 1:
            raise InputError(
                f"The format {self.format} holds one axis in a file. Give `out` a folder, or name "
                f"one with `axis`: {', '.join(proof.axis for proof in self.cams)}."
            )
        return next(iter(self.files.values()))


def export(
    machine: Machine,
    axis: str | None = None,
    format: str = "csv",
    tolerance: float | None = None,
    options: ExportOptions | None = None,
) -> Export:
    """The input of one axis, or of all, in a format of `FORMATS`. Nothing is written.

    Raises DesignError, with the tolerance that can be had, if the format cannot hold this one.
    """
    options = options or ExportOptions()
    form = _format(format, options)
    stems = dict(zip(machine.axes, identifiers(machine.axes), strict=True))
    budget = options.max_points or form.max_points
    tasks = [
        Task(
            machine,
            machine.axes[name],
            stems[name],
            machine.tolerance(name, tolerance),
            budget,
            options,
        )
        for name in (machine.axes if axis is None else [machine.axis(axis).name])
    ]
    cams = _place_all(tasks, form, strict=tolerance is not None)
    files, proofs = {}, []
    for group in [cams] if form.several else [[cam] for cam in cams]:
        content = form.write(group)
        files[("cams" if len(group) > 1 else group[0].task.axis.name) + form.suffix] = content
        for cam, points in zip(group, form.read(content), strict=True):
            with about_axis(cam.task.axis.name):
                proof = prove(cam.task, form.method, points, cam.coupling, form.notes(cam))
                if proof.position_error > proof.tolerance and not options.points:
                    raise DesignError(
                        f"read back, the file strays by {proof.position_error:.3g} {proof.unit}, "
                        f"more than the tolerance of {proof.tolerance:g}. Allow a wider one."
                    )
            proofs.append(proof)
    return Export(form.name, form.variant, tuple(proofs), files)


def _format(name: str, options: ExportOptions) -> Format:
    variants = {form.variant: form for form in VARIANTS if form.name == name}
    if not variants:
        raise InputError(f"'{name}' is no format. {suggest(name, FORMATS)}")
    if options.variant is not None and options.variant not in variants:
        known = [variant for variant in variants if variant]
        remedy = suggest(options.variant, known) if known else "Leave out `variant`."
        raise InputError(f"The format {name} has no variant '{options.variant}'. {remedy}")
    form = variants.get(options.variant) or next(iter(variants.values()))
    title = f"{name} ({form.variant})" if form.variant else name
    for option in (each.name for each in fields(options)):
        if getattr(options, option) and option not in (*form.options, "variant", "max_points"):
            takers = dict.fromkeys(other.name for other in VARIANTS if option in other.options)
            raise InputError(
                f"`{option}` does not apply to the format {title}. "
                f"Leave it out, or see: {', '.join(takers)}."
            )
    most = form.most_points or form.max_points
    if (options.max_points or 0) > most:
        raise InputError(f"The format {title} holds up to {most:,} points. Lower `max_points`.")
    if (options.points or 0) > (budget := options.max_points or form.max_points):
        raise InputError(
            f"`points={options.points}` is more than the {budget:,} that the format {title} "
            f"holds here. Lower it. {form.otherwise}".rstrip()
        )
    return form


def _place_all(tasks: Sequence[Task], form: Format, strict: bool) -> list[PlacedCam]:
    cams, faults = [], []
    for task in tasks:
        with about_axis(task.axis.name):
            _require_closed(task)
            form.method.require(task)
            try:
                cams.append(PlacedCam(task, place(task, form, strict), _coupling(task, form)))
            except OutOfReach as fault:
                faults.append((task.axis.name, fault))
    if faults:
        lines = [f"{name}: {fault}" for name, fault in faults]
        reachable = [fault.reachable or 0 for _, fault in faults]
        if all(reachable):
            best = max(reachable)
            lines.append(f"The tolerance that can be had is {best:g}. Give it as `tolerance`.")
        else:
            lines.append("No wider tolerance helps: each joint, dwell and limit needs its points.")
        raise DesignError("\n".join([*lines, form.otherwise]).rstrip())
    return cams


def _require_closed(task: Task) -> None:
    for step in task.design.steps:
        if step.order == 0:
            raise DesignError(
                f"the position steps by {step.size:.6g} at master {step.master_deg:g}, which no "
                "cam table can hold. Make the motion end where the next part starts."
            )


def _coupling(task: Task, form: Format) -> str:
    unit, start = task.axis.input_unit, round(float(task.design(0.0).pos), 9)
    if task.advances:
        text = f"It advances by {task.design.advance:.12g} {unit} in each cycle. {form.advancing}"
    else:
        text = f"It returns to its start. {form.cyclic}"
    if start:
        text += f" It does not start at 0: couple at master 0 with the axis at {start:.9g} {unit}."
        if task.advances and form.slave_offset:
            # A relative slave adds its own position to the table's, which would count it twice.
            offset = f"{-start * task.slave_scale:.9g}"
            text += f" {form.slave_offset.format(offset)}, or the axis jumps by that much."
    return text
