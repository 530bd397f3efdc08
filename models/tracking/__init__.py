"""The fast path: Newton steps from the previous solution."""
