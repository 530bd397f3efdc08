"""Settings, policy files and the cases that they name."""
