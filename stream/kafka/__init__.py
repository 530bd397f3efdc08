"""Clients of a Kafka cluster."""
