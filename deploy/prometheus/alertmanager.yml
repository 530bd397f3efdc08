# An example. Put your own receivers in place of the three webhooks.
route:
  receiver: service-tickets
  group_by: [alertname, grid]
  group_wait: 30s
  group_interval: 5m
  repeat_interval: 4h
  routes:
    # What is said of the grid goes to those who run it, at once.
    - receiver: control-room
      matchers:
        - alertname =~ "Gridverdict(RedispatchNeeded|ViolatedAsOperated|NotSecure|LowHeadroom)"
      group_wait: 0s
      group_interval: 1m
      repeat_interval: 30m
    # Every other critical alert means that the grid is not being watched, which both teams must know.
    - receiver: control-room
      matchers:
        - severity = "critical"
      continue: true
    - receiver: service-on-call
      matchers:
        - severity = "critical"

# One page for one cause. Nothing ever inhibits a call for redispatch.
inhibit_rules:
  - source_matchers:
      - alertname =~ "Gridverdict(ServiceDown|BrokerUnreachable)"
    target_matchers:
      - alertname =~ "Gridverdict(NoAnswer|FeedSilent|LagGrowing|LagHigh|StudyOverdue|OutputUndelivered|ReplicaDown)"
  - source_matchers:
      - alertname = "GridverdictLagGrowing"
    target_matchers:
      - alertname =~ "Gridverdict(LagHigh)"
    equal: [partition]

receivers:
  - name: control-room
    webhook_configs:
      - url: https://alerts.example.org/control-room
  - name: service-on-call
    webhook_configs:
      - url: https://alerts.example.org/service-on-call
  - name: service-tickets
    webhook_configs:
      - url: https://alerts.example.org/service-tickets
