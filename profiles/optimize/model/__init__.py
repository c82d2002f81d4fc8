"""The optimisation problem: its variables, its constraints, and the measure of a result."""
