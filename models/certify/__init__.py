"""Checks that need no optimiser: the alpha test and proofs of infeasibility."""
