"""The status page: what it says of each grid (`view`), and its HTML (`pages`)."""
