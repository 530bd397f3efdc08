"""The one formulation of the ACOPF, and the policy of what may give."""
