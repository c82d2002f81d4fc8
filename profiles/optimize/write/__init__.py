"""A solution as the segments of a new machine file."""
