"""What a verdict says of an assessment."""
