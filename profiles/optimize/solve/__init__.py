"""The solver, and the search that drives it."""
