"""All input and output. Internal."""
