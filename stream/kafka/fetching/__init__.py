"""Compressed batches, inflated within a bound. aiokafka would inflate each one whole, whatever it holds."""
