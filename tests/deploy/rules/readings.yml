# For promtool test rules. Samples are a minute apart, time starts at 0, and `stale` is where a series ends.
rule_files: [../../../deploy/prometheus/rules.yml]

tests:
  - name: a lost state fires at once, and ends when it is whole again
    interval: 1m
    input_series:
      - {series: 'gridverdict_broker_connected{instance="a"}', values: 1x9}
      - {series: 'gridverdict_state_lost{grid="north",instance="a",cause="events_expired"}', values: _ 1 1 1 stale}
    alert_rule_test:
      - {eval_time: 0m, alertname: GridverdictStateLost}
      - eval_time: 1m
        alertname: GridverdictStateLost
        exp_alerts:
          - exp_labels: {grid: north, severity: critical}
            exp_annotations:
              summary: >-
                Grid north has lost readings, so its verdicts may be for a state that is not the real one. The cause
                is events_expired.
              runbook: docs/alerts.md#gridverdictstatelost
              status_page: ""
      - {eval_time: 6m, alertname: GridverdictStateLost}

  - name: a feed that is frozen at yesterday fires, and one that is only silent does not
    interval: 1m
    input_series:
      - {series: 'gridverdict_last_verdict_timestamp_seconds{grid="north",instance="a"}', values: 86400+60x30}
      - {series: 'gridverdict_event_time_seconds{grid="north",instance="a"}', values: 0x30}
      - {series: 'gridverdict_last_verdict_timestamp_seconds{grid="silent",instance="a"}', values: 1x30}
      - {series: 'gridverdict_event_time_seconds{grid="silent",instance="a"}', values: 0x30}
    alert_rule_test:
      - {eval_time: 4m, alertname: GridverdictFeedFrozen}
      - eval_time: 30m
        alertname: GridverdictFeedFrozen
        exp_alerts:
          - exp_labels: {grid: north, severity: critical}
            exp_annotations:
              summary: Grid north is judged on events that are 1d 0h 30m 0s old.
              runbook: docs/alerts.md#gridverdictfeedfrozen
              status_page: ""

  - name: one ignored value fires
    interval: 1m
    input_series:
      - {series: 'gridverdict_ignored_values_total{grid="north",instance="a"}', values: 0 0 1x15}
    alert_rule_test:
      - {eval_time: 1m, alertname: GridverdictValuesIgnored}
      - eval_time: 2m
        alertname: GridverdictValuesIgnored
        exp_alerts:
          - exp_labels: {grid: north, severity: warning}
            exp_annotations:
              summary: Grid north ignores values, because readings with a later time stand.
              runbook: docs/alerts.md#gridverdictvaluesignored
              status_page: ""
      - {eval_time: 13m, alertname: GridverdictValuesIgnored}

  - name: silent meters fire, and so do meters that never report, but not while the first scan comes in
    interval: 1m
    input_series:
      - {series: 'gridverdict_last_verdict_timestamp_seconds{grid="north",instance="a"}', values: 0+60x30}
      - {series: 'gridverdict_stale_readings{grid="north",instance="a"}', values: 0 2x29}
      - {series: 'gridverdict_never_read_loads{grid="north",instance="a"}', values: 9 3x29}
      - {series: 'gridverdict_last_verdict_timestamp_seconds{grid="new",instance="a"}', values: 0+60x30}
      - {series: 'gridverdict_never_read_loads{grid="new",instance="a"}', values: 9 4 0x28}
    alert_rule_test:
      - {eval_time: 5m, alertname: GridverdictReadingsStale}
      - eval_time: 6m
        alertname: GridverdictReadingsStale
        exp_alerts:
          - exp_labels: {grid: north, severity: warning}
            exp_annotations:
              summary: Grid north has stale readings at 2 of its load buses.
              runbook: docs/alerts.md#gridverdictreadingsstale
              status_page: ""
      - {eval_time: 29m, alertname: GridverdictLoadsNeverRead}
      - eval_time: 30m
        alertname: GridverdictLoadsNeverRead
        exp_alerts:
          - exp_labels: {grid: north, severity: warning}
            exp_annotations:
              summary: Grid north has never had a reading for 3 of its load buses.
              runbook: docs/alerts.md#gridverdictloadsneverread
              status_page: ""

  - name: one contradiction fires
    interval: 1m
    input_series:
      - {series: 'gridverdict_contradictions_total{grid="north",instance="a"}', values: 0 0 1x5}
    alert_rule_test:
      - {eval_time: 1m, alertname: GridverdictContradiction}
      - eval_time: 2m
        alertname: GridverdictContradiction
        exp_alerts:
          - exp_labels: {grid: north, severity: warning}
            exp_annotations:
              summary: A proof and a certified point disagree on grid north, which is a bug.
              runbook: docs/alerts.md#gridverdictcontradiction
              status_page: ""
