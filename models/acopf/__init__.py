"""The one statement of the ACOPF, and the policy of what may give."""
