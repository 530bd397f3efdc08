"""The power flow with shared slack and reactive limits, for a batch of topologies at once."""
