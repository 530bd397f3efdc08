"""Contingency studies."""
