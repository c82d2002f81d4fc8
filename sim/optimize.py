"""Optimise a machine, and confirm the result by simulation."""

from diecam.sim.studies.optimize import Confirmed, optimize
from diecam.sim.studies.optimize_controller import controller_of

__all__ = ["Confirmed", "controller_of", "optimize"]
