"""What would happen: the C core against drive and mechanism models, and the verdict."""

from diecam.sim.control.program import Program
from diecam.sim.plant.plants import Plants
from diecam.sim.results import (
    AxisFigures,
    InterlockFigures,
    RateSearch,
    ScenarioResult,
    ServoFigures,
    SimulationResult,
    StopSweep,
    SweepResult,
    Traces,
)
from diecam.sim.studies.search import highest_rate, sweep_stop
from diecam.sim.studies.simulation import simulate
from diecam.sim.studies.traces import trace, write_trace
from diecam.sim.studies.verdict import check

__all__ = [
    "AxisFigures",
    "InterlockFigures",
    "Plants",
    "Program",
    "RateSearch",
    "ScenarioResult",
    "ServoFigures",
    "SimulationResult",
    "StopSweep",
    "SweepResult",
    "Traces",
    "check",
    "highest_rate",
    "simulate",
    "sweep_stop",
    "trace",
    "write_trace",
]
