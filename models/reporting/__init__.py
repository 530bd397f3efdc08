"""What a verdict says of a solution."""
