"""Thin wrappers around outside solvers."""
