"""The engine that answers events, with no knowledge of Kafka."""
