"""Messages in the framing of a Schema Registry. The libraries for this are the `registry` extra."""
