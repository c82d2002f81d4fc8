"""`optimize`, on paper: the options, the search and the result."""

from collections.abc import Callable, Sequence

from pydantic import ValidationError

from diecam.errors import InputError
from diecam.profiles.machine.machine import Machine
from diecam.profiles.machine.reader import loads
from diecam.profiles.optimize import explain
from diecam.profiles.optimize.model.constraints import Bounds
from diecam.profiles.optimize.model.controller import ON_PAPER, ControllerLimits, stop_to_keep_s
from diecam.profiles.optimize.model.problem_spec import prepare
from diecam.profiles.optimize.notices import notices, warnings, work_on_machine
from diecam.profiles.optimize.results import Optimized
from diecam.profiles.optimize.solve.search import Design, Search, Solved
from diecam.profiles.optimize.write.machine_file import rewritten, with_comments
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
    reserve_percent: float | None = None,
) -> OptimizeSpec:
    """The file's `[optimize]` table, with these in place of its values.

    `frequency_hz` is for every axis.
    """
    data = machine.spec.optimize.model_dump(exclude_unset=True)
    given = {"goal": goal, "keep_angles": keep_angles, "reserve_percent": reserve_percent}
    data |= {key: value for key, value in given.items() if value is not None}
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
    """A search on the machine's text, in which its rate and its quick stop are written first."""
    if not machine.text:
        raise InputError("The optimiser edits a machine's text. Make it with load() or loads().")
    written = loads(machine.text, machine.source)
    if written.rate_per_hour != machine.rate_per_hour:
        written = rewritten(written, {("rate_per_hour",): machine.rate_per_hour})
    if written.spec != machine.spec:
        raise InputError("This machine differs from its text. Make it with load() or loads().")
    settings = settings or machine.spec.optimize
    if settings.keep_quick_stop and (stop_s := stop_to_keep_s(written)):
        written = written.replace({"controller.quick_stop_s": stop_s})
    return Search(prepare(written, settings, controller or ON_PAPER))


def optimize(
    machine: Machine,
    settings: OptimizeSpec | None = None,
    *,
    controller: ControllerLimits | None = None,
    progress: Progress | None = None,
) -> Optimized:
    """Reshape and retime all motions together. Nothing is simulated: `diecam.sim.optimize` does.

    Raises ConflictError if the demands cannot be met. `progress` gets the share done, and a state.
    `diecam.sim.optimize.controller_of(machine)` adds the highest rate that the core takes.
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
    """The result of a search, with the constraints that bind."""
    problem_spec, gain = search.problem_spec, None
    if before.passed or search.goal != "rate":
        ratio = search.cost(after) / search.cost(before)
        gain = 100 * (1 / ratio - 1 if search.goal == "rate" else 1 - ratio)
    binding = explain.binding(search, solved, bounds, on_step) if solved else ()
    on_step(1.0)
    work = tuple(work_on_machine(problem_spec, after))
    return Optimized(
        goal=search.goal,
        improved=after.solved is not None,
        gain_percent=gain,
        rate_per_hour=after.rate,
        stated_rate_per_hour=problem_spec.machine.rate_per_hour,
        before=explain.figures(problem_spec, before),
        after=explain.figures(problem_spec, after),
        binding=binding,
        warnings=(*warnings(problem_spec, after), *work),
        notices=tuple(notices(problem_spec, after)),
        machine=with_comments(after.machine, work),
    )
