"""The processes that assess grids.

`pool` runs in the service, `worker` runs in each child process, and `handoff` defines the messages between them.
"""
