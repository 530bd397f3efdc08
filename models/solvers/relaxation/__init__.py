"""The SOC and SDP relaxations."""
