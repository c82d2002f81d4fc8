"""Models of the drives, motors and mechanisms that follow the setpoints."""
