"""Cases and their changing state."""
