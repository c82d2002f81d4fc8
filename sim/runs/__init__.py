"""Single runs of the core against the plants: steady, or through a scenario."""
