"""`optimize`, on paper: the options, the search and the result."""

from collections.abc import Callable, Sequence

from pydantic import ValidationError

from diecam.errors import InputError
from diecam.profiles.machine.machine import Machine
from diecam.profiles.machine.reader import loads
from diecam.profiles.optimize import explain
from diecam.profiles.optimize.model.constraints import Bounds
from diecam.profiles.optimize.model.problem_spec import ControllerLimits, prepare
from diecam.profiles.optimize.notices import notices, warnings
from diecam.profiles.optimize.results import Optimized
from diecam.profiles.optimize.solve.search import Design, Search, Solved
from diecam.profiles.optimize.write.machine_file import rewritten
from diecam.profiles.schema.messages import describe
from diecam.profiles.schema.messages import explain as faults_of
from diecam.profiles.schema.optimize import OptimizeSpec
from diecam.units import Progress


def settings_for(
    machine: Machine,
    *,
    goal: str | None = None,
    keep_angles: bool | None = None,
    frequency_hz: float | None = None,
    size_gear: Sequence[str] = (),
) -> OptimizeSpec:
    """The file's `[optimize]` table, with these in place of its values.

    `frequency_hz` is for every axis.
    """
    data = machine.spec.optimize.model_dump(exclude_unset=True)
    data |= {k: v for k, v in (("goal", goal), ("keep_angles", keep_angles)) if v is not None}
    axes = data.setdefault("axes", {})
    for name in [size_gear] if isinstance(size_gear, str) else size_gear:
        axes.setdefault(machine.axis(name).name, {})["size_gear"] = True
    for name in machine.axes if frequency_hz is not None else ():
        axes.setdefault(name, {})["frequency_hz"] = frequency_hz
    try:
        return OptimizeSpec.model_validate(data)
    except ValidationError as error:
        raise InputError(describe(faults_of(error, OptimizeSpec, data)[0], data)) from None


def begin(
    machine: Machine, settings: OptimizeSpec | None, controller: ControllerLimits | None = None
) -> Search:
    """A search on the machine's text, which is brought up to the machine's rate first."""
    if not machine.text:
        raise InputError("The optimiser edits a machine's text. Make it with load() or loads().")
    written = loads(machine.text, machine.source)
    if written.rate_per_hour != machine.rate_per_hour:
        written = rewritten(written, {("rate_per_hour",): machine.rate_per_hour})
    if written.spec != machine.spec:
        raise InputError("This machine differs from its text. Make it with load() or loads().")
    return Search(prepare(written, settings or machine.spec.optimize, controller))


def optimize(
    machine: Machine,
    settings: OptimizeSpec | None = None,
    *,
    controller: ControllerLimits | None = None,
    progress: Progress | None = None,
) -> Optimized:
    """Reshape and retime all motions together. Nothing is simulated: `diecam.sim.optimize` does.

    Raises ConflictError if the demands cannot be met. `progress` gets the share done, and a state.
    The controller's stop is kept only with `diecam.sim.optimize.controller_of(machine)`.
    """
    show = progress or (lambda share, state: None)
    search = begin(machine, settings, controller)
    bounds = search.problem_spec.bounds
    design, solved = search.design(bounds, on_step=lambda share: show(0.6 * share, "shaping"))
    if design is None and not search.given.passed:
        raise explain.conflict(search, solved, bounds)
    best = design if design and search.better(design, search.given) else search.given
    solution = solved if design else None
    return summary(
        search, search.given, best, solution, bounds, lambda s: show(0.6 + 0.4 * s, "what binds")
    )


def summary(
    search: Search,
    before: Design,
    after: Design,
    solved: Solved | None,
    bounds: Bounds,
    on_step: Callable[[float], None],
) -> Optimized:
    problem_spec, gain = search.problem_spec, None
    if before.passed or search.goal != "rate":
        ratio = search.cost(after) / search.cost(before)
        gain = 100 * (1 / ratio - 1 if search.goal == "rate" else 1 - ratio)
    binding = explain.binding(search, solved, bounds, on_step) if solved else ()
    on_step(1.0)
    return Optimized(
        goal=search.goal,
        improved=after.solved is not None,
        gain_percent=gain,
        rate_per_hour=after.rate,
        stated_rate_per_hour=problem_spec.machine.rate_per_hour,
        before=explain.figures(problem_spec, before),
        after=explain.figures(problem_spec, after),
        binding=binding,
        warnings=tuple(warnings(problem_spec, after)),
        notices=tuple(notices(problem_spec, after)),
        machine=after.machine,
    )
