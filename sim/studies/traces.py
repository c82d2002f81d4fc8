"""A run's signals, tick by tick: as arrays, or as a CSV or `.npz` file."""

from collections.abc import Callable

import numpy as np

from diecam.ccore.units import whole_in_range
from diecam.columns import Block, check_size, column_writer
from diecam.errors import DesignError, InputError
from diecam.files import StrPath
from diecam.profiles import Machine
from diecam.sim.results import Samples, Traces
from diecam.sim.runs.loop import to_traces
from diecam.sim.runs.run import Observers, Run, Setup
from diecam.sim.runs.scenarios import run_scenario
from diecam.sim.studies.simulation import choose_scenarios, set_up
from diecam.units import Progress

FORMAT = 1
MAX_NUMBERS_IN_MEMORY = 20_000_000


def trace(
    machine: Machine,
    cycles: int = 1,
    *,
    scenario: str | None = None,
    every: int = 1,
    seed: int | None = None,
) -> Traces:
    """Every `every`th tick of the steady run or, if one is named, of a scenario."""
    setup, blocks = set_up(machine, cycles, seed), list[Samples]()

    def keep(rows: Samples) -> None:
        blocks.append(rows)
        if sum(block.size for block in blocks) > MAX_NUMBERS_IN_MEMORY:
            raise InputError(
                f"The trace is longer than the {MAX_NUMBERS_IN_MEMORY:,} numbers that are kept in "
                "memory. Take fewer cycles or fewer ticks, or write it to a file."
            )

    _play(setup, cycles, scenario, keep, every)
    return to_traces(np.concatenate(blocks), setup.models, machine.tick_hz)


def write_trace(
    machine: Machine,
    path: StrPath,
    cycles: int = 1,
    *,
    scenario: str | None = None,
    every: int = 1,
    seed: int | None = None,
    progress: Progress | None = None,
) -> None:
    """`trace`, to a `.csv` or `.npz` file. Memory does not grow with its length."""
    check_trace(machine, path, 1 if scenario else cycles, every)
    setup = set_up(machine, cycles, seed)
    facts: dict[str, str | int | float] = {
        "machine": machine.name,
        "scenario": scenario or "",
        "rate_per_hour": float(machine.rate_per_hour),
        "tick_hz": machine.tick_hz,
        "seed": setup.seed,
    }
    with column_writer(path, "trace", FORMAT, facts) as add:

        def write(rows: Samples) -> None:
            block = to_traces(rows, setup.models, machine.tick_hz)
            add(_columns(block))
            if progress:
                progress(min(block.time_s[-1] * machine.rate_per_hour / 3600 / cycles, 1), "")

        _play(setup, cycles, scenario, write, every)


def check_trace(machine: Machine, path: StrPath, cycles: int, every: int) -> None:
    """Refuse a file of an unknown kind, or one that would be too large."""
    whole_in_range("number of cycles", cycles, 1, 2**31 - 1)
    whole_in_range("number of ticks between rows", every, 1, 2**31 - 1)
    rows = cycles * 3600 * machine.tick_hz / machine.rate_per_hour / every
    check_size(path, rows, 3 + sum(7 if a.spec.servo else 5 for a in machine.axes.values()))


def _play(
    setup: Setup, cycles: int, scenario: str | None, sink: Callable[[Samples], None], every: int
) -> None:
    given = False

    def take(rows: Samples) -> None:
        nonlocal given
        given = True
        sink(rows)

    observers = Observers(take, whole_in_range("number of ticks between rows", every, 1, 2**31 - 1))
    if scenario is None:
        run = Run(setup, setup.unsupervised, True, observers)
        run.run_in_to()
        run.go(setup.unsupervised.ticks_in(cycles))
        findings = run.finish().findings
    else:
        spec = choose_scenarios(setup.machine, [scenario])[scenario]
        findings = run_scenario(setup, spec, scenario, observers).findings
    if not given:
        raise DesignError(f"There is no trace, since the run did not start. {findings[0].message}")


def _columns(traces: Traces) -> Block:
    columns = {"tick": traces.tick, "time_s": traces.time_s, "master_deg": traces.master_deg}
    for name, axis in traces.axes.items():
        own = {
            f"setpoint_{axis.unit}": axis.setpoint,
            f"actual_{axis.unit}": axis.actual,
            f"following_error_{axis.unit}": axis.following_error,
            f"tool_{axis.tool_unit}": axis.tool,
            f"tool_error_{axis.tool_unit}": axis.tool_error,
            "torque_nm": axis.torque_nm,
            "speed_rpm": axis.speed_rpm,
        }
        columns |= {f"{name}.{key}": values for key, values in own.items() if values is not None}
    return columns
