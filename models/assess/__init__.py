"""The ladder that takes a scenario to an assessment, and the verdict that reports it."""
