# For promtool test rules. Samples are a minute apart, time starts at 0, and `stale` is where a series ends.
rule_files: [../../../deploy/prometheus/rules.yml]

tests:
  - name: a violation names the element and the MW, and links to the page's public address
    interval: 1m
    input_series:
      - series: 'gridverdict_last_verdict_timestamp_seconds{grid="a b",instance="a",status_page="https://ops/gv/"}'
        values: 0+60x9
      - {series: 'gridverdict_status_page_enabled{instance="a"}', values: 1x9}
      - {series: 'gridverdict_violations{grid="a b",instance="a"}', values: 0 2 2 0x6}
      - series: 'gridverdict_worst_violation{grid="a b",instance="a",element="branch 89 (CA-1)",bound="rating",unit="MVA"}'
        values: _ 3.6 3.6 stale
      - {series: 'gridverdict_setpoint_changes{grid="a b",instance="a"}', values: 0 4 4 0x6}
      - {series: 'gridverdict_redispatch_megawatts{grid="a b",instance="a"}', values: 0 40.2 40.2 0x6}
      - series: 'gridverdict_largest_move_megawatts{grid="a b",instance="a",direction="up",element="gen 3"}'
        values: _ 20.1 20.1 stale
      - series: 'gridverdict_largest_move_megawatts{grid="a b",instance="a",direction="down",element="gen 9"}'
        values: _ 19 19 stale
    alert_rule_test:
      - {eval_time: 0m, alertname: GridverdictViolatedAsOperated}
      - eval_time: 1m
        alertname: GridverdictViolatedAsOperated
        exp_alerts: &violated
          - exp_labels: {grid: a b, severity: critical}
            exp_annotations:
              summary: >-
                Grid a b is outside its limits as it is operated. The worst is branch 89 (CA-1), 3.6 MVA past its
                rating. Redispatch 40.2 MW in all. Raise gen 3 by 20.1 MW. Lower gen 9 by 19 MW.
                Change voltage set-points, 4 in all.
              runbook: docs/alerts.md#gridverdictviolatedasoperated
              status_page: https://ops/gv/grids/a+b
      - {eval_time: 7m, alertname: GridverdictViolatedAsOperated, exp_alerts: *violated}
      - {eval_time: 8m, alertname: GridverdictViolatedAsOperated}

  - name: a power flow that is not found is no all-clear, and has its own alert
    interval: 1m
    input_series:
      - {series: 'gridverdict_last_verdict_timestamp_seconds{grid="north",instance="a"}', values: 0+60x12}
      - {series: 'gridverdict_violations{grid="north",instance="a"}', values: 1 stale}
      - {series: 'gridverdict_operated{grid="north",instance="a",status="unsolved"}', values: 0 1x11}
    alert_rule_test:
      - {eval_time: 2m, alertname: GridverdictNoPowerFlow}
      - eval_time: 3m
        alertname: GridverdictNoPowerFlow
        exp_alerts:
          - exp_labels: {grid: north, severity: critical}
            exp_annotations:
              summary: No power flow is found for grid north as it is operated.
              runbook: docs/alerts.md#gridverdictnopowerflow
              status_page: ""
      - eval_time: 12m
        alertname: GridverdictViolatedAsOperated
        exp_alerts:
          - exp_labels: {grid: north, severity: critical}
            exp_annotations:
              summary: Grid north is outside its limits as it is operated.
              runbook: docs/alerts.md#gridverdictviolatedasoperated
              status_page: ""

  - name: violated and unsolved outages are not secure, and one that only splits the grid pages nobody
    interval: 1m
    input_series:
      - {series: 'gridverdict_last_verdict_timestamp_seconds{grid="north",instance="a"}', values: 0+60x9}
      - {series: 'gridverdict_contingencies{grid="north",instance="a",status="islanding"}', values: 9x9}
      - {series: 'gridverdict_contingencies{grid="north",instance="a",status="violated"}', values: 0x3 5x5}
      - {series: 'gridverdict_contingencies{grid="north",instance="a",status="unsolved"}', values: 0x3 2x5}
      - series: 'gridverdict_contingency_worst{grid="north",instance="a",outage="branch 8",status="violated"}'
        values: _x4 1x5
      - {series: 'gridverdict_contingency_worst_loading_ratio{grid="north",instance="a"}', values: 0.9x3 1.25x5}
    alert_rule_test:
      - {eval_time: 5m, alertname: GridverdictNotSecure}
      - eval_time: 6m
        alertname: GridverdictNotSecure
        exp_alerts:
          - exp_labels: {grid: north, severity: warning}
            exp_annotations:
              summary: >-
                Grid north is not secure against 7 of its contingencies. The worst is branch 8, which is violated. The
                highest loading is 125% of the emergency rating.
              runbook: docs/alerts.md#gridverdictnotsecure
              status_page: ""

  - name: a study is overdue if they stop or never come, but not for a quiet grid, or where they are off
    interval: 1m
    input_series:
      - {series: 'gridverdict_studies_enabled{instance="a"}', values: 1x30}
      - {series: 'gridverdict_last_verdict_timestamp_seconds{grid="north",instance="a"}', values: 0+60x30}
      - {series: 'gridverdict_last_study_timestamp_seconds{grid="north",instance="a"}', values: 0+60x5 300x24}
      - {series: 'gridverdict_studies_total{grid="north",instance="a"}', values: 0+1x5 5x24}
      - {series: 'gridverdict_last_verdict_timestamp_seconds{grid="quiet",instance="a"}', values: 0x30}
      - {series: 'gridverdict_last_study_timestamp_seconds{grid="quiet",instance="a"}', values: 1x30}
      - {series: 'gridverdict_studies_enabled{instance="b"}', values: 0x30}
      - {series: 'gridverdict_last_verdict_timestamp_seconds{grid="off",instance="b"}', values: 0+60x30}
    alert_rule_test:
      - {eval_time: 19m, alertname: GridverdictStudyOverdue}
      - eval_time: 21m
        alertname: GridverdictStudyOverdue
        exp_alerts: &overdue
          - exp_labels: {grid: north, severity: warning}
            exp_annotations:
              summary: Grid north gets verdicts but no contingency study.
              runbook: docs/alerts.md#gridverdictstudyoverdue
              status_page: ""

  - name: a first study that never comes is overdue
    interval: 1m
    input_series:
      - {series: 'gridverdict_studies_enabled{instance="a"}', values: 1x10}
      - {series: 'gridverdict_last_verdict_timestamp_seconds{grid="north",instance="a"}', values: 0+60x10}
    alert_rule_test:
      - {eval_time: 10m, alertname: GridverdictStudyOverdue, exp_alerts: *overdue}
