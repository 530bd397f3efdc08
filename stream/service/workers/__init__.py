"""The processes that assess grids.

`pool` runs in the service, `worker` runs in each child process with a `job` for each grid, and `handoff` defines the
messages between them. `studies` and `study` are the two sides of contingency studies. `memory` watches over them all.
"""
