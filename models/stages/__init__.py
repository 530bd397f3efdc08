"""Stages 1 to 3 and their convex relaxations."""
