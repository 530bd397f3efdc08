"""Signing in to a cluster where aiokafka falls short: OAuth tokens, and sessions that expire."""
