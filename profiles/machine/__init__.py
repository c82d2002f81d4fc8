"""A machine and its axes, and reading and editing the machine file."""
