"""The mathematics. Internal: no Kafka, no asyncio, no printing."""
