"""pandapower's JSON."""
