"""Clients of a Kafka cluster: connecting, creating topics, producing and watching. They assess nothing."""
