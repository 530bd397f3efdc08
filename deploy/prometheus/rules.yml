# The runbook is docs/alerts.md. After a change, run: promtool test rules tests/deploy/rules/*.yml
#
# A grid's gauges move between replicas and are absent during a restart. So each is first recorded without its
# instance, and the alerts read the record with last_over_time, which bridges the gap.
groups:
  # One group, so that an alert sees what was recorded in the same round.
  - name: gridverdict
    rules:
      # A replica that is cut off from Kafka keeps showing old values. The one with the newest verdict is believed.
      - record: grid_instance:gridverdict_last_verdict_timestamp_seconds:newest
        expr: topk by (grid) (1, gridverdict_last_verdict_timestamp_seconds)

      # Absent while the verdict is undecided with no actions, since that is no all-clear.
      - record: grid:gridverdict_redispatch_needed:known
        expr: |
          max by (grid) (
            (gridverdict_redispatch_needed == 1 or gridverdict_redispatch_needed and gridverdict_feasible == 1)
            and on (grid, instance) grid_instance:gridverdict_last_verdict_timestamp_seconds:newest
          )

      - record: grid:gridverdict_no_suggestion:bool
        expr: |
          max by (grid) (
            (gridverdict_feasible + gridverdict_redispatch_needed == bool 0)
            and on (grid, instance) grid_instance:gridverdict_last_verdict_timestamp_seconds:newest
          )

      - record: grid_direction:gridverdict_headroom:ratio
        expr: |
          max by (grid, direction) (
            gridverdict_headroom_megawatts / ignoring (direction) group_left () (gridverdict_load_megawatts > 0)
            and on (grid, instance) grid_instance:gridverdict_last_verdict_timestamp_seconds:newest
          )

      - record: grid:gridverdict_last_verdict_timestamp_seconds:max
        expr: max by (grid) (max_over_time(gridverdict_last_verdict_timestamp_seconds[30m]))

      - record: grid:gridverdict_last_event_timestamp_seconds:max
        expr: max by (grid) (max_over_time(gridverdict_last_event_timestamp_seconds[30m]))

      - record: grid:gridverdict_queued_events:max
        expr: max by (grid) (gridverdict_queued_events and on (instance) gridverdict_broker_connected == 1)

      - record: partition:gridverdict_consumer_lag:max
        expr: max by (partition) (gridverdict_consumer_lag and on (instance) gridverdict_broker_connected == 1)

      # The grid

      - alert: GridverdictRedispatchNeeded
        expr: last_over_time(grid:gridverdict_redispatch_needed:known[30m]) == 1
        labels:
          severity: critical
        annotations:
          summary: "Grid {{ $labels.grid }} needs redispatch: no way was found to serve its load within its limits."
          runbook: docs/alerts.md#gridverdictredispatchneeded

      - alert: GridverdictLowHeadroom
        expr: |
          last_over_time(grid_direction:gridverdict_headroom:ratio[5m]) < 0.05
          unless on (grid) last_over_time(grid:gridverdict_redispatch_needed:known[30m]) == 1
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: >-
            Grid {{ $labels.grid }} has {{ $value | humanizePercentage }} of headroom
            for load going {{ $labels.direction }}.
          runbook: docs/alerts.md#gridverdictlowheadroom

      - alert: GridverdictUndecided
        expr: last_over_time(grid:gridverdict_no_suggestion:bool[5m]) == 1
        for: 10m
        labels:
          severity: critical
        annotations:
          summary: Grid {{ $labels.grid }} has been undecided, with no suggestion, for 10 minutes.
          runbook: docs/alerts.md#gridverdictundecided

      # The stream

      # Events wait, or the newest came after the last verdict, as when all of them are rejected.
      - alert: GridverdictNoAnswer
        expr: |
          (
            last_over_time(grid:gridverdict_queued_events:max[2m]) > 0
            or (
              grid:gridverdict_last_event_timestamp_seconds:max
              unless grid:gridverdict_last_event_timestamp_seconds:max
                <= grid:gridverdict_last_verdict_timestamp_seconds:max
            )
          )
          unless time() - grid:gridverdict_last_verdict_timestamp_seconds:max < 5 * 60
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: Grid {{ $labels.grid }} has events but gets no verdict.
          runbook: docs/alerts.md#gridverdictnoanswer

      # Starts from the configured grids, so that it covers one that has never had an event.
      - alert: GridverdictFeedSilent
        expr: |
          (
            max by (grid) (max_over_time(gridverdict_grid_info[5m]))
            and max by (grid) (max_over_time(gridverdict_grid_info[1d] offset 20m))
            and on () max(max_over_time(gridverdict_broker_connected[5m])) == 1
          )
          unless time() - grid:gridverdict_last_event_timestamp_seconds:max < 20 * 60
          unless last_over_time(grid:gridverdict_queued_events:max[2m]) > 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: Grid {{ $labels.grid }} has had no event for 20 minutes, so its verdict is out of date.
          runbook: docs/alerts.md#gridverdictfeedsilent

      - alert: GridverdictLagGrowing
        expr: |
          (last_over_time(partition:gridverdict_consumer_lag:max[5m]) > 100)
          > last_over_time(partition:gridverdict_consumer_lag:max[5m] offset 5m)
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: Partition {{ $labels.partition }} is {{ $value | printf "%.0f" }} events behind and losing ground.
          runbook: docs/alerts.md#gridverdictlaggrowing

      - alert: GridverdictRejectionBurst
        expr: sum by (reason) (increase(gridverdict_rejected_events_total[5m])) > 10
        labels:
          severity: warning
        annotations:
          summary: Many events are being rejected as {{ $labels.reason }}.
          runbook: docs/alerts.md#gridverdictrejectionburst

      # The service

      # Not `up == 0`, which is silent when discovery finds no replica at all.
      - alert: GridverdictServiceDown
        expr: absent(gridverdict_broker_connected)
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: No replica of gridverdict answers Prometheus.
          runbook: docs/alerts.md#gridverdictservicedown

      # The window keeps a service that restarts over and over from resetting this alert and the one above in turn.
      - alert: GridverdictBrokerUnreachable
        expr: max(max_over_time(gridverdict_broker_connected[2m])) == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: No replica of gridverdict can reach Kafka.
          runbook: docs/alerts.md#gridverdictbrokerunreachable

      - alert: GridverdictReplicaDown
        expr: |
          max by (instance) (up{job="gridverdict"} == 0 or gridverdict_broker_connected == 0)
          and on () max(gridverdict_broker_connected) == 1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: Replica {{ $labels.instance }} is down or cut off from Kafka. The others carry on.
          runbook: docs/alerts.md#gridverdictreplicadown
