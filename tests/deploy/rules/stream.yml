# For promtool test rules. Samples are a minute apart, time starts at 0, and `stale` is where a series ends.
rule_files: [../../../deploy/prometheus/rules.yml]

tests:
  - name: no answer fires when events keep coming and all are rejected, and the feed does not count as silent
    interval: 1m
    input_series:
      - {series: 'gridverdict_broker_connected{instance="a"}', values: 1x30}
      - {series: 'gridverdict_grid_info{grid="north",instance="a"}', values: 1x30}
      - {series: 'gridverdict_queued_events{grid="north",instance="a"}', values: 0x30}
      - {series: 'gridverdict_last_event_timestamp_seconds{grid="north",instance="a"}', values: 0+60x30}
      - {series: 'gridverdict_last_verdict_timestamp_seconds{grid="north",instance="a"}', values: 0x29 1800}
    alert_rule_test:
      - {eval_time: 9m, alertname: GridverdictNoAnswer}
      - eval_time: 10m
        alertname: GridverdictNoAnswer
        exp_alerts: &no_answer
          - exp_labels: {grid: north, severity: critical}
            exp_annotations:
              summary: Grid north has events but gets no verdict.
              runbook: docs/alerts.md#gridverdictnoanswer
              status_page: ""
      - {eval_time: 29m, alertname: GridverdictFeedSilent}
      - {eval_time: 30m, alertname: GridverdictNoAnswer}

  - name: no answer fires for a grid whose first event gets none
    interval: 1m
    input_series:
      - {series: 'gridverdict_last_event_timestamp_seconds{grid="north",instance="a"}', values: 0x9}
    alert_rule_test:
      - {eval_time: 4m, alertname: GridverdictNoAnswer}
      - {eval_time: 5m, alertname: GridverdictNoAnswer, exp_alerts: *no_answer}

  - name: no answer fires for a stuck queue through a restart, and a paused partition is no silent feed
    interval: 1m
    input_series:
      - {series: 'gridverdict_broker_connected{instance="a"}', values: 1x6 stale 1x22}
      - {series: 'gridverdict_grid_info{grid="north",instance="a"}', values: 1x6 stale 1x22}
      - {series: 'gridverdict_queued_events{grid="north",instance="a"}', values: 5000x6 stale 5000x22}
      - {series: 'gridverdict_last_event_timestamp_seconds{grid="north",instance="a"}', values: 0x6 stale 0x22}
      - {series: 'gridverdict_last_verdict_timestamp_seconds{grid="north",instance="a"}', values: 0x6 stale 0x22}
    alert_rule_test:
      - {eval_time: 10m, alertname: GridverdictNoAnswer, exp_alerts: *no_answer}
      - {eval_time: 30m, alertname: GridverdictFeedSilent}

  - name: a busy grid and one with an event every 15 minutes are quiet
    interval: 1m
    input_series:
      - {series: 'gridverdict_broker_connected{instance="a"}', values: 1x44}
      - {series: 'gridverdict_grid_info{grid="busy",instance="a"}', values: 1x44}
      - {series: 'gridverdict_queued_events{grid="busy",instance="a"}', values: 30x44}
      - {series: 'gridverdict_last_event_timestamp_seconds{grid="busy",instance="a"}', values: 0+60x44}
      - {series: 'gridverdict_last_verdict_timestamp_seconds{grid="busy",instance="a"}', values: -1+60x44}
      - {series: 'gridverdict_grid_info{grid="slow",instance="a"}', values: 1x44}
      - {series: 'gridverdict_queued_events{grid="slow",instance="a"}', values: 0x14 1 0x28}
      - {series: 'gridverdict_last_event_timestamp_seconds{grid="slow",instance="a"}', values: 0x14 900x14 1800x14}
      - {series: 'gridverdict_last_verdict_timestamp_seconds{grid="slow",instance="a"}', values: 1x15 901x13 1801x14}
    promql_expr_test:
      - {eval_time: 44m, expr: 'count_over_time(ALERTS{alertstate="firing"}[1h])'}

  - name: a silent feed gives one alert for two replicas, outlasts a restart and ends with an event
    interval: 1m
    input_series:
      - {series: 'gridverdict_broker_connected{instance="a"}', values: 1x24 stale _ 1x40}
      - {series: 'gridverdict_broker_connected{instance="b"}', values: 1x24 stale _ 1x40}
      - {series: 'gridverdict_grid_info{grid="north",instance="a"}', values: 1x24 stale _ 1x40}
      - {series: 'gridverdict_grid_info{grid="north",instance="b"}', values: 1x24 stale _ 1x40}
      - {series: 'gridverdict_last_event_timestamp_seconds{grid="north",instance="a"}', values: 0x24 stale}
      - {series: 'gridverdict_last_event_timestamp_seconds{grid="north",instance="b"}', values: _x27 0x32 3600}
      - {series: 'gridverdict_last_verdict_timestamp_seconds{grid="north",instance="a"}', values: 0x24 stale}
      - {series: 'gridverdict_last_verdict_timestamp_seconds{grid="north",instance="b"}', values: _x27 0x32 3600}
    alert_rule_test:
      - {eval_time: 21m, alertname: GridverdictFeedSilent}
      - eval_time: 22m
        alertname: GridverdictFeedSilent
        exp_alerts: &silent
          - exp_labels: {grid: north, severity: critical}
            exp_annotations:
              summary: Grid north has had no event for 20 minutes, so its verdict is out of date.
              runbook: docs/alerts.md#gridverdictfeedsilent
              status_page: ""
      - {eval_time: 26m, alertname: GridverdictFeedSilent, exp_alerts: *silent}
      - {eval_time: 46m, alertname: GridverdictFeedSilent, exp_alerts: *silent}
      - {eval_time: 59m, alertname: GridverdictNoAnswer}
      - {eval_time: 60m, alertname: GridverdictFeedSilent}

  - name: a grid that never had an event is silent after the same wait, and one that was removed is not
    interval: 1m
    input_series:
      - {series: 'gridverdict_broker_connected{instance="a"}', values: 1x30}
      - {series: 'gridverdict_grid_info{grid="north",instance="a"}', values: 1x30}
      - {series: 'gridverdict_grid_info{grid="removed",instance="a"}', values: 1 stale}
      - {series: 'gridverdict_last_event_timestamp_seconds{grid="removed",instance="a"}', values: 0 stale}
    alert_rule_test:
      - {eval_time: 21m, alertname: GridverdictFeedSilent}
      - {eval_time: 22m, alertname: GridverdictFeedSilent, exp_alerts: *silent}

  - name: the feed is not blamed while Kafka is down
    interval: 1m
    input_series:
      - {series: 'gridverdict_broker_connected{instance="a"}', values: 1 0x30}
      - {series: 'gridverdict_grid_info{grid="north",instance="a"}', values: 1x30}
      - {series: 'gridverdict_last_event_timestamp_seconds{grid="north",instance="a"}', values: 0x30}
    alert_rule_test:
      - {eval_time: 30m, alertname: GridverdictFeedSilent}

  - name: lag fires when it keeps growing, across replicas, but not when it is small, steady or draining
    interval: 1m
    input_series:
      - {series: 'gridverdict_broker_connected{instance="a"}', values: 1x20}
      - {series: 'gridverdict_broker_connected{instance="b"}', values: 1x20}
      - {series: 'gridverdict_consumer_lag{partition="0",instance="a"}', values: 0+100x7 stale}
      - {series: 'gridverdict_consumer_lag{partition="0",instance="b"}', values: _x10 1000+100x10}
      - {series: 'gridverdict_consumer_lag{partition="1",instance="a"}', values: 0+1x20}
      - {series: 'gridverdict_consumer_lag{partition="2",instance="a"}', values: 500x20}
      - {series: 'gridverdict_consumer_lag{partition="3",instance="a"}', values: 0x4 90000-1000x15}
    alert_rule_test:
      - {eval_time: 14m, alertname: GridverdictLagGrowing}
      - eval_time: 15m
        alertname: GridverdictLagGrowing
        exp_alerts:
          - exp_labels: {partition: "0", severity: warning}
            exp_annotations:
              summary: Partition 0 is 1500 events behind and losing ground.
              runbook: docs/alerts.md#gridverdictlaggrowing

  - name: rejections add up over replicas, and neither a trickle nor a restarted counter is a burst
    interval: 1m
    input_series:
      - {series: 'gridverdict_rejected_events_total{reason="malformed",instance="a"}', values: 0x9 8x10}
      - {series: 'gridverdict_rejected_events_total{reason="malformed",instance="b"}', values: 0x9 8x10}
      - {series: 'gridverdict_rejected_events_total{reason="bad_time",instance="a"}', values: 0+1x20}
      - {series: 'gridverdict_rejected_events_total{reason="duplicate",instance="a"}', values: 900x9 0x10}
    alert_rule_test:
      - {eval_time: 9m, alertname: GridverdictRejectionBurst}
      - eval_time: 11m
        alertname: GridverdictRejectionBurst
        exp_alerts:
          - exp_labels: {reason: malformed, severity: warning}
            exp_annotations:
              summary: Many events are being rejected as malformed.
              runbook: docs/alerts.md#gridverdictrejectionburst
      - {eval_time: 16m, alertname: GridverdictRejectionBurst}

  - name: a lag that is large and steady fires, and a burst that drains does not
    interval: 1m
    input_series:
      - {series: 'gridverdict_broker_connected{instance="a"}', values: 1x12}
      - {series: 'gridverdict_consumer_lag{instance="a",partition="0"}', values: 500000x12}
      - {series: 'gridverdict_consumer_lag{instance="a",partition="1"}', values: 9000x5 0x6}
    alert_rule_test:
      - {eval_time: 9m, alertname: GridverdictLagHigh}
      - eval_time: 10m
        alertname: GridverdictLagHigh
        exp_alerts:
          - exp_labels: {partition: "0", severity: warning}
            exp_annotations:
              summary: Partition 0 stays behind, now by 500000 events.
              runbook: docs/alerts.md#gridverdictlaghigh
