"""Stages 1 to 3 and their relaxations."""

# Stage 2 may use this much more slack, relatively, than stage 1 found. With none it would have no interior.
BUDGET_TOLERANCE = 1e-4
