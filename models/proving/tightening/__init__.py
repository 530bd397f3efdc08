"""The search for proofs by bound tightening, and their reuse."""
