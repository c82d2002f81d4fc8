"""A machine as the core takes it: its program, its interlock zones and its refusals."""
