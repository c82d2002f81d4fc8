"""Figures and drawings that describe a design without judging it."""
