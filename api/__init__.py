"""Certified feasibility verdicts for AC power grids."""
