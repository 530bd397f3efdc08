"""The three stages as a Pyomo model, for a local solver."""
