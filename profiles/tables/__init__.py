"""Cam tables: fitting them to a motion, resampling them, and making them from measured points."""
