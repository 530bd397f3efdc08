"""Re-check saved verdicts against the case and the events. Nothing here imports an optimiser."""
