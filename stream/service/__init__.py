"""The Kafka service.

`app` keeps a `session` with the cluster alive. Each time the consumer group hands out partitions, the session starts
an `assignment`. Its `intake` reads events, and its `router` sorts them into one `task` for each grid and passes them to
the `workers`. The assignment publishes their answers, and its checkpoints save each grid's `state` and commit the
offsets.
"""
