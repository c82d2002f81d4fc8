"""Motions as functions with exact derivatives: laws, segments, cutters and their extremes."""
