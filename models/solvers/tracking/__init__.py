"""Newton steps from the previous solution."""
