# The runbook is docs/alerts.md. After a change, run: promtool test rules tests/deploy/rules/*.yml
#
# A grid's gauges move between replicas and are absent during a restart. So each is first recorded without its
# instance, and the alerts read the record with last_over_time, which bridges the gap.
groups:
  # One group, so that an alert sees what was recorded in the same round.
  - name: gridverdict
    rules:
      # Put here the address at which your people can read the runbook. Every alert links to its section.
      - record: gridverdict:runbook:info
        expr: vector(1)
        labels:
          url: docs/alerts.md

      # A replica that is cut off from Kafka keeps showing old values. The one with the newest verdict is believed.
      - record: grid_instance:gridverdict_last_verdict_timestamp_seconds:newest
        expr: topk by (grid) (1, gridverdict_last_verdict_timestamp_seconds)

      # The status page is at the replica's own address, unless its target has a `status_page` label with another.
      - record: grid_url:gridverdict_status_page:info
        expr: |
          group by (grid, url) (label_replace(label_replace(
            grid_instance:gridverdict_last_verdict_timestamp_seconds:newest
              and on (instance) gridverdict_status_page_enabled == 1,
            "url", "http://$1", "instance", "(.+)"), "url", "$1", "status_page", "(.+?)/?"))

      - record: grid_cause:gridverdict_state_lost:max
        expr: max by (grid, cause) (gridverdict_state_lost and on (instance) gridverdict_broker_connected == 1)

      # These two are absent where there is no all-clear: for an undecided verdict with no actions, a power flow that
      # was not found, and a lost state. gridverdict_alert_raised is 0 for trouble that is within --alert-above.
      - record: grid:gridverdict_redispatch_needed:known
        expr: |
          max by (grid) (
            (
              (gridverdict_redispatch_needed == 1) * gridverdict_alert_raised
              or gridverdict_redispatch_needed == 1
              or (
                gridverdict_redispatch_needed and gridverdict_feasible == 1
                unless on (grid, instance) gridverdict_state_lost
              )
            )
            and on (grid, instance) grid_instance:gridverdict_last_verdict_timestamp_seconds:newest
          )

      # The power of 0 turns any count into 1.
      - record: grid:gridverdict_violated:known
        expr: |
          max by (grid) (
            (
              (gridverdict_violations > 0) ^ 0 * gridverdict_alert_raised
              or (gridverdict_violations > 0) ^ 0
              or (gridverdict_violations == 0 unless on (grid, instance) gridverdict_state_lost)
            )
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

      - record: grid:gridverdict_no_power_flow:bool
        expr: |
          max by (grid) (
            gridverdict_operated{status="unsolved"}
            and on (grid, instance) grid_instance:gridverdict_last_verdict_timestamp_seconds:newest
          )

      - record: grid:gridverdict_event_age_seconds:max
        expr: |
          max by (grid) (
            (gridverdict_last_verdict_timestamp_seconds - gridverdict_event_time_seconds)
            and on (grid, instance) grid_instance:gridverdict_last_verdict_timestamp_seconds:newest
          )

      - record: grid:gridverdict_stale_readings:max
        expr: |
          max by (grid) (
            gridverdict_stale_readings
            and on (grid, instance) grid_instance:gridverdict_last_verdict_timestamp_seconds:newest
          )

      - record: grid:gridverdict_never_read_loads:max
        expr: |
          max by (grid) (
            gridverdict_never_read_loads
            and on (grid, instance) grid_instance:gridverdict_last_verdict_timestamp_seconds:newest
          )

      - record: grid:gridverdict_insecure_outages:max
        expr: |
          max by (grid) (
            sum without (status) (gridverdict_contingencies{status=~"violated|unsolved"})
            and on (grid, instance) grid_instance:gridverdict_last_verdict_timestamp_seconds:newest
          )

      # What the alerts quote: the size of the trouble, where it is, and the first thing to do.
      - record: grid_what:gridverdict_detail:newest
        expr: |
          max without (instance) (
            (
              label_replace(sum without (limit) (gridverdict_suggested_megawatts) > 0, "what", "suggested", "", "")
              or label_replace(gridverdict_first_action, "what", "action", "", "")
              or label_replace(gridverdict_start_up_units > 0, "what", "start_up", "", "")
              or label_replace(gridverdict_worst_violation, "what", "violation", "", "")
              or label_replace(gridverdict_redispatch_megawatts > 0, "what", "redispatch", "", "")
              or label_replace(gridverdict_largest_move_megawatts, "what", "$1", "direction", "(.+)")
              or label_replace(gridverdict_setpoint_changes > 0, "what", "setpoints", "", "")
              or label_replace(gridverdict_contingency_worst, "what", "outage", "", "")
              or label_replace(gridverdict_contingency_worst_loading_ratio, "what", "loading", "", "")
            )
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

      # With keep_firing_for, load that hovers at the edge makes one alert.
      - alert: GridverdictRedispatchNeeded
        expr: last_over_time(grid:gridverdict_redispatch_needed:known[30m]) == 1
        keep_firing_for: 5m
        labels:
          severity: critical
        annotations:
          summary: >-
            Grid {{ $labels.grid }} needs redispatch: no way was found to serve its load within its limits.
            {{- $detail := "grid_what:gridverdict_detail:newest{grid=%q,what=%q}" }}
            {{- range printf $detail $labels.grid "suggested" | query }}
            The suggestion comes to {{ .Value | printf "%.4g" }} MW.{{ end }}
            {{- range printf $detail $labels.grid "action" | query }}
            First, {{ .Labels.action }} by {{ .Value | printf "%.4g" }} {{ .Labels.unit }}.{{ end }}
            {{- range printf $detail $labels.grid "start_up" | query }}
            Or start idle units, {{ .Value }} in all.{{ end }}
          runbook: '{{ (query "gridverdict:runbook:info" | first).Labels.url }}#gridverdictredispatchneeded'
          status_page: &status_page >-
            {{ range printf "grid_url:gridverdict_status_page:info{grid=%q}" $labels.grid | query -}}
            {{ .Labels.url }}/grids/{{ $labels.grid | urlquery }}{{ end }}

      - alert: GridverdictViolatedAsOperated
        expr: last_over_time(grid:gridverdict_violated:known[30m]) == 1
        keep_firing_for: 5m
        labels:
          severity: critical
        annotations:
          summary: >-
            Grid {{ $labels.grid }} is outside its limits as it is operated.
            {{- $detail := "grid_what:gridverdict_detail:newest{grid=%q,what=%q}" }}
            {{- range printf $detail $labels.grid "violation" | query }}
            The worst is {{ .Labels.element }},
            {{ .Value | printf "%.4g" }} {{ .Labels.unit }} past its {{ .Labels.bound }}.{{ end }}
            {{- range printf $detail $labels.grid "redispatch" | query }}
            Redispatch {{ .Value | printf "%.4g" }} MW in all.{{ end }}
            {{- range printf $detail $labels.grid "up" | query }}
            Raise {{ .Labels.element }} by {{ .Value | printf "%.4g" }} MW.{{ end }}
            {{- range printf $detail $labels.grid "down" | query }}
            Lower {{ .Labels.element }} by {{ .Value | printf "%.4g" }} MW.{{ end }}
            {{- range printf $detail $labels.grid "setpoints" | query }}
            Change voltage set-points, {{ .Value }} in all.{{ end }}
          runbook: '{{ (query "gridverdict:runbook:info" | first).Labels.url }}#gridverdictviolatedasoperated'
          status_page: *status_page

      - alert: GridverdictNoPowerFlow
        expr: last_over_time(grid:gridverdict_no_power_flow:bool[5m]) == 1
        for: 2m
        keep_firing_for: 5m
        labels:
          severity: critical
        annotations:
          summary: No power flow is found for grid {{ $labels.grid }} as it is operated.
          runbook: '{{ (query "gridverdict:runbook:info" | first).Labels.url }}#gridverdictnopowerflow'
          status_page: *status_page

      - alert: GridverdictNotSecure
        expr: last_over_time(grid:gridverdict_insecure_outages:max[30m]) > 0
        for: 2m
        keep_firing_for: 5m
        labels:
          severity: warning
        annotations:
          summary: >-
            Grid {{ $labels.grid }} is not secure against {{ $value }} of its contingencies.
            {{- $detail := "grid_what:gridverdict_detail:newest{grid=%q,what=%q}" }}
            {{- range printf $detail $labels.grid "outage" | query }}
            The worst is {{ .Labels.outage }}, which is {{ .Labels.status }}.{{ end }}
            {{- range printf $detail $labels.grid "loading" | query }}
            The highest loading is {{ .Value | humanizePercentage }} of the emergency rating.{{ end }}
          runbook: '{{ (query "gridverdict:runbook:info" | first).Labels.url }}#gridverdictnotsecure'
          status_page: *status_page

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
          runbook: '{{ (query "gridverdict:runbook:info" | first).Labels.url }}#gridverdictlowheadroom'
          status_page: *status_page

      - alert: GridverdictUndecided
        expr: last_over_time(grid:gridverdict_no_suggestion:bool[5m]) == 1
        for: 10m
        labels:
          severity: critical
        annotations:
          summary: Grid {{ $labels.grid }} has been undecided, with no suggestion, for 10 minutes.
          runbook: '{{ (query "gridverdict:runbook:info" | first).Labels.url }}#gridverdictundecided'
          status_page: *status_page

      # What the verdicts rest on

      - alert: GridverdictStateLost
        expr: max by (grid) (last_over_time(grid_cause:gridverdict_state_lost:max[2m]))
        labels:
          severity: critical
        annotations:
          summary: >-
            Grid {{ $labels.grid }} has lost readings, so its verdicts may be for a state that is not the real one.
            {{- range printf "grid_cause:gridverdict_state_lost:max{grid=%q}" $labels.grid | query }}
            The cause is {{ .Labels.cause }}.{{ end }}
          runbook: '{{ (query "gridverdict:runbook:info" | first).Labels.url }}#gridverdictstatelost'
          status_page: *status_page

      # The age is taken when the verdict is made, so a feed that is only silent does not fire this too.
      - alert: GridverdictFeedFrozen
        expr: last_over_time(grid:gridverdict_event_age_seconds:max[5m]) > 20 * 60
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: >-
            Grid {{ $labels.grid }} is judged on events that are {{ $value | humanizeDuration }} old.
          runbook: '{{ (query "gridverdict:runbook:info" | first).Labels.url }}#gridverdictfeedfrozen'
          status_page: *status_page

      - alert: GridverdictValuesIgnored
        expr: sum by (grid) (increase(gridverdict_ignored_values_total[10m])) > 0
        labels:
          severity: warning
        annotations:
          summary: Grid {{ $labels.grid }} ignores values, because readings with a later time stand.
          runbook: '{{ (query "gridverdict:runbook:info" | first).Labels.url }}#gridverdictvaluesignored'
          status_page: *status_page

      - alert: GridverdictReadingsStale
        expr: last_over_time(grid:gridverdict_stale_readings:max[5m]) > 0
        for: 5m
        keep_firing_for: 5m
        labels:
          severity: warning
        annotations:
          summary: Grid {{ $labels.grid }} has stale readings at {{ $value }} of its load buses.
          runbook: '{{ (query "gridverdict:runbook:info" | first).Labels.url }}#gridverdictreadingsstale'
          status_page: *status_page

      - alert: GridverdictLoadsNeverRead
        expr: last_over_time(grid:gridverdict_never_read_loads:max[5m]) > 0
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: Grid {{ $labels.grid }} has never had a reading for {{ $value }} of its load buses.
          runbook: '{{ (query "gridverdict:runbook:info" | first).Labels.url }}#gridverdictloadsneverread'
          status_page: *status_page

      - alert: GridverdictContradiction
        expr: sum by (grid) (increase(gridverdict_contradictions_total[1h])) > 0
        labels:
          severity: warning
        annotations:
          summary: A proof and a certified point disagree on grid {{ $labels.grid }}, which is a bug.
          runbook: '{{ (query "gridverdict:runbook:info" | first).Labels.url }}#gridverdictcontradiction'
          status_page: *status_page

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
          runbook: '{{ (query "gridverdict:runbook:info" | first).Labels.url }}#gridverdictnoanswer'
          status_page: *status_page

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
          runbook: '{{ (query "gridverdict:runbook:info" | first).Labels.url }}#gridverdictfeedsilent'
          status_page: *status_page

      - alert: GridverdictLagGrowing
        expr: |
          (last_over_time(partition:gridverdict_consumer_lag:max[5m]) > 100)
          > last_over_time(partition:gridverdict_consumer_lag:max[5m] offset 5m)
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: Partition {{ $labels.partition }} is {{ $value | printf "%.0f" }} events behind and losing ground.
          runbook: '{{ (query "gridverdict:runbook:info" | first).Labels.url }}#gridverdictlaggrowing'

      - alert: GridverdictLagHigh
        expr: last_over_time(partition:gridverdict_consumer_lag:max[5m]) > 1000
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: Partition {{ $labels.partition }} stays behind, now by {{ $value | printf "%.0f" }} events.
          runbook: '{{ (query "gridverdict:runbook:info" | first).Labels.url }}#gridverdictlaghigh'

      # A grid whose last verdict has had its study needs no other.
      - alert: GridverdictStudyOverdue
        expr: |
          max by (grid) (
            grid_instance:gridverdict_last_verdict_timestamp_seconds:newest
            and on (instance) gridverdict_studies_enabled == 1
            unless on (grid, instance) gridverdict_last_study_timestamp_seconds
              > gridverdict_last_verdict_timestamp_seconds - 60
          )
          unless on (grid) increase(gridverdict_studies_total[5m]) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: Grid {{ $labels.grid }} gets verdicts but no contingency study.
          runbook: '{{ (query "gridverdict:runbook:info" | first).Labels.url }}#gridverdictstudyoverdue'
          status_page: *status_page

      - alert: GridverdictRejectionBurst
        expr: sum by (reason) (increase(gridverdict_rejected_events_total[5m])) > 10
        labels:
          severity: warning
        annotations:
          summary: Many events are being rejected as {{ $labels.reason }}.
          runbook: '{{ (query "gridverdict:runbook:info" | first).Labels.url }}#gridverdictrejectionburst'

      # The service

      # Not `up == 0`, which is silent when discovery finds no replica at all.
      - alert: GridverdictServiceDown
        expr: absent(gridverdict_broker_connected)
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: No replica of gridverdict answers Prometheus.
          runbook: '{{ (query "gridverdict:runbook:info" | first).Labels.url }}#gridverdictservicedown'

      # The window keeps a service that restarts over and over from resetting this alert and the one above in turn.
      - alert: GridverdictBrokerUnreachable
        expr: max(max_over_time(gridverdict_broker_connected[2m])) == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: No replica of gridverdict can reach Kafka.
          runbook: '{{ (query "gridverdict:runbook:info" | first).Labels.url }}#gridverdictbrokerunreachable'

      - alert: GridverdictOutputUndelivered
        expr: max by (instance) (gridverdict_undelivered_seconds) > 30
        keep_firing_for: 2m
        labels:
          severity: critical
        annotations:
          summary: >-
            Kafka has not accepted the output of replica {{ $labels.instance }} for {{ $value | humanizeDuration }}.
            {{- range printf "gridverdict_failing{instance=%q}" $labels.instance | query }}
            The cause is {{ .Labels.cause }}.{{ end }}
          runbook: '{{ (query "gridverdict:runbook:info" | first).Labels.url }}#gridverdictoutputundelivered'

      # A lost connection has its own alerts, above and below.
      - alert: GridverdictFailing
        expr: max by (instance, cause) (max_over_time(gridverdict_failing{cause!="no_connection"}[30s]))
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: Replica {{ $labels.instance }} keeps failing. The cause is {{ $labels.cause }}.
          runbook: '{{ (query "gridverdict:runbook:info" | first).Labels.url }}#gridverdictfailing'

      - alert: GridverdictReplicaDown
        expr: |
          max by (instance) (up{job="gridverdict"} == 0 or gridverdict_broker_connected == 0)
          and on () max(gridverdict_broker_connected) == 1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: Replica {{ $labels.instance }} is down or cut off from Kafka. The others carry on.
          runbook: '{{ (query "gridverdict:runbook:info" | first).Labels.url }}#gridverdictreplicadown'
