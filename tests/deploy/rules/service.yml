# For promtool test rules. Samples are a minute apart, and `stale` is where a series ends.
rule_files: [../../../deploy/prometheus/rules.yml]

tests:
  - name: the service is down after two minutes with no replica, but not for a quick restart
    interval: 1m
    input_series:
      - {series: 'up{job="gridverdict",instance="a"}', values: 1 0 1 1 0x15}
      - {series: 'gridverdict_broker_connected{instance="a"}', values: 1 stale 1 1 stale}
    alert_rule_test:
      - {eval_time: 1m, alertname: GridverdictServiceDown}
      - {eval_time: 5m, alertname: GridverdictServiceDown}
      - eval_time: 6m
        alertname: GridverdictServiceDown
        exp_alerts: &down
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No replica of gridverdict answers Prometheus.
              runbook: docs/alerts.md#gridverdictservicedown
      - {eval_time: 18m, alertname: GridverdictReplicaDown}
      - {eval_time: 18m, alertname: GridverdictBrokerUnreachable}

  - name: the service is down when discovery finds no replica at all
    interval: 1m
    input_series:
      - {series: 'up{job="something-else",instance="x"}', values: 1x5}
    alert_rule_test:
      - {eval_time: 2m, alertname: GridverdictServiceDown, exp_alerts: *down}

  - name: one replica down or cut off is a warning while another works
    interval: 1m
    input_series:
      - {series: 'up{job="gridverdict",instance="a"}', values: 1x15}
      - {series: 'gridverdict_broker_connected{job="gridverdict",instance="a"}', values: 1x15}
      - {series: 'up{job="gridverdict",instance="b"}', values: 0x4 1x10}
      - {series: 'gridverdict_broker_connected{job="gridverdict",instance="b"}', values: _x5 0x10}
      - {series: 'up{job="something-else",instance="x"}', values: 0x15}
    alert_rule_test:
      - {eval_time: 9m, alertname: GridverdictReplicaDown}
      - eval_time: 10m
        alertname: GridverdictReplicaDown
        exp_alerts:
          - exp_labels: {instance: b, severity: warning}
            exp_annotations:
              summary: Replica b is down or cut off from Kafka. The others carry on.
              runbook: docs/alerts.md#gridverdictreplicadown
      - {eval_time: 15m, alertname: GridverdictServiceDown}
      - {eval_time: 15m, alertname: GridverdictBrokerUnreachable}

  - name: the broker is unreachable when no replica has it for minutes, but not for a blip
    interval: 1m
    input_series:
      - {series: 'gridverdict_broker_connected{instance="a"}', values: 1 0 0 1 0x9 1}
      - {series: 'gridverdict_broker_connected{instance="b"}', values: 1 0 0 1 0x10}
    alert_rule_test:
      - {eval_time: 2m, alertname: GridverdictBrokerUnreachable}
      - {eval_time: 6m, alertname: GridverdictBrokerUnreachable}
      - eval_time: 8m
        alertname: GridverdictBrokerUnreachable
        exp_alerts: &unreachable
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No replica of gridverdict can reach Kafka.
              runbook: docs/alerts.md#gridverdictbrokerunreachable
      - {eval_time: 13m, alertname: GridverdictServiceDown}
      - {eval_time: 14m, alertname: GridverdictBrokerUnreachable}

  - name: a service that keeps crashing before it connects still pages
    interval: 1m
    input_series:
      - {series: 'gridverdict_broker_connected{instance="a"}', values: 0 stale 0 stale 0 stale}
    alert_rule_test:
      - {eval_time: 5m, alertname: GridverdictBrokerUnreachable, exp_alerts: *unreachable}

  - name: output that Kafka does not accept fires within a minute, with its cause
    interval: 1m
    input_series:
      - {series: 'gridverdict_broker_connected{instance="a"}', values: 1x3}
      - {series: 'gridverdict_undelivered_seconds{instance="a"}', values: 0 60 120}
      - {series: 'gridverdict_failing{instance="a",cause="not_enough_replicas"}', values: _ 1 1}
    alert_rule_test:
      - {eval_time: 0m, alertname: GridverdictOutputUndelivered}
      - eval_time: 1m
        alertname: GridverdictOutputUndelivered
        exp_alerts:
          - exp_labels: {instance: a, severity: critical}
            exp_annotations:
              summary: Kafka has not accepted the output of replica a for 1m 0s. The cause is not_enough_replicas.
              runbook: docs/alerts.md#gridverdictoutputundelivered

  - name: a failure that lasts is named, but not a single one or a lost connection
    interval: 1m
    input_series:
      - {series: 'gridverdict_failing{instance="a",cause="not_authorized"}', values: 1x3}
      - {series: 'gridverdict_failing{instance="b",cause="bug"}', values: 1 stale}
      - {series: 'gridverdict_failing{instance="c",cause="no_connection"}', values: 1x3}
    alert_rule_test:
      - {eval_time: 0m, alertname: GridverdictFailing}
      - eval_time: 1m
        alertname: GridverdictFailing
        exp_alerts:
          - exp_labels: {instance: a, cause: not_authorized, severity: critical}
            exp_annotations:
              summary: Replica a keeps failing. The cause is not_authorized.
              runbook: docs/alerts.md#gridverdictfailing
