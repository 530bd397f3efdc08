"""The check of a power flow: that an exact solution is near, and which limits it meets."""
