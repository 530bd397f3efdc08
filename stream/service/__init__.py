"""The Kafka service.

`app` keeps a `session` with the cluster alive. A session has one `tenure` for each assignment of partitions, which
hands events to the `pool` of workers, publishes their answers and takes checkpoints.
"""
