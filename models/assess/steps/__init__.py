"""The steps of the ladder. Each runs a solver, and returns only what the certifier accepts."""
