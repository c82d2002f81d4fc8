"""Reshape and retime all the motions of a machine together, and write a new machine file."""

from diecam.profiles.optimize.optimizer import optimize, settings_for
from diecam.profiles.optimize.results import Binding, ConflictError, Optimized

__all__ = ["Binding", "ConflictError", "Optimized", "optimize", "settings_for"]
