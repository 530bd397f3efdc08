"""The checks of proofs that no operating point meets the limits."""
