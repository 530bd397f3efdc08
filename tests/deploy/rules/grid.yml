# For promtool test rules. Samples are a minute apart, and `stale` is where a series ends.
rule_files: [../../../deploy/prometheus/rules.yml]

tests:
  - name: redispatch fires at once and ends five minutes after the first feasible verdict
    interval: 1m
    input_series:
      - {series: 'gridverdict_last_verdict_timestamp_seconds{grid="north",instance="a"}', values: 0+60x9}
      - {series: 'gridverdict_feasible{grid="north",instance="a"}', values: 1 1 0 0 1x5}
      - {series: 'gridverdict_redispatch_needed{grid="north",instance="a"}', values: 0 0 1 1 0x5}
      - {series: 'gridverdict_last_verdict_timestamp_seconds{grid="south",instance="a"}', values: 0+60x9}
      - {series: 'gridverdict_feasible{grid="south",instance="a"}', values: 1x9}
      - {series: 'gridverdict_redispatch_needed{grid="south",instance="a"}', values: 0x9}
    alert_rule_test:
      - {eval_time: 1m, alertname: GridverdictRedispatchNeeded}
      - eval_time: 2m
        alertname: GridverdictRedispatchNeeded
        exp_alerts: &redispatch
          - exp_labels: {grid: north, severity: critical}
            exp_annotations:
              summary: "Grid north needs redispatch: no way was found to serve its load within its limits."
              runbook: docs/alerts.md#gridverdictredispatchneeded
              status_page: ""
      - {eval_time: 8m, alertname: GridverdictRedispatchNeeded, exp_alerts: *redispatch}
      - {eval_time: 9m, alertname: GridverdictRedispatchNeeded}

  - name: redispatch stays one alert while the grid moves to another replica
    interval: 1m
    input_series:
      - {series: 'gridverdict_last_verdict_timestamp_seconds{grid="north",instance="a"}', values: 0 60 stale}
      - {series: 'gridverdict_feasible{grid="north",instance="a"}', values: 0 0 stale}
      - {series: 'gridverdict_redispatch_needed{grid="north",instance="a"}', values: 1 1 stale}
      - {series: 'gridverdict_last_verdict_timestamp_seconds{grid="north",instance="b"}', values: _x10 60 660 stale}
      - {series: 'gridverdict_feasible{grid="north",instance="b"}', values: _x10 0 1 stale}
      - {series: 'gridverdict_redispatch_needed{grid="north",instance="b"}', values: _x10 1 0 stale}
    alert_rule_test:
      - {eval_time: 9m, alertname: GridverdictRedispatchNeeded, exp_alerts: *redispatch}
      - {eval_time: 10m, alertname: GridverdictRedispatchNeeded, exp_alerts: *redispatch}
      # The gap after the all-clear must not bring back what the first replica said.
      - {eval_time: 16m, alertname: GridverdictRedispatchNeeded}

  - name: a replica that has lost the grid neither raises nor hides redispatch
    interval: 1m
    input_series:
      - {series: 'gridverdict_last_verdict_timestamp_seconds{grid="south",instance="old"}', values: 0x9}
      - {series: 'gridverdict_feasible{grid="south",instance="old"}', values: 0x9}
      - {series: 'gridverdict_redispatch_needed{grid="south",instance="old"}', values: 1x9}
      - {series: 'gridverdict_last_verdict_timestamp_seconds{grid="south",instance="new"}', values: 1+60x9}
      - {series: 'gridverdict_feasible{grid="south",instance="new"}', values: 1x9}
      - {series: 'gridverdict_redispatch_needed{grid="south",instance="new"}', values: 0x9}
      - {series: 'gridverdict_last_verdict_timestamp_seconds{grid="north",instance="old"}', values: 0x9}
      - {series: 'gridverdict_feasible{grid="north",instance="old"}', values: 1x9}
      - {series: 'gridverdict_redispatch_needed{grid="north",instance="old"}', values: 0x9}
      - {series: 'gridverdict_last_verdict_timestamp_seconds{grid="north",instance="new"}', values: 1+60x9}
      - {series: 'gridverdict_feasible{grid="north",instance="new"}', values: 0x9}
      - {series: 'gridverdict_redispatch_needed{grid="north",instance="new"}', values: 1x9}
    alert_rule_test:
      - {eval_time: 5m, alertname: GridverdictRedispatchNeeded, exp_alerts: *redispatch}

  - name: undecided with no actions is no all-clear, and has its own alert before redispatch lapses
    interval: 1m
    input_series:
      - {series: 'gridverdict_last_verdict_timestamp_seconds{grid="north",instance="a"}', values: 0+60x40}
      - {series: 'gridverdict_feasible{grid="north",instance="a"}', values: 0x40}
      - {series: 'gridverdict_redispatch_needed{grid="north",instance="a"}', values: 1x14 0x25}
    alert_rule_test:
      - {eval_time: 14m, alertname: GridverdictUndecided}
      - {eval_time: 24m, alertname: GridverdictUndecided}
      - eval_time: 25m
        alertname: GridverdictUndecided
        exp_alerts: &undecided
          - exp_labels: {grid: north, severity: critical}
            exp_annotations:
              summary: Grid north has been undecided, with no suggestion, for 10 minutes.
              runbook: docs/alerts.md#gridverdictundecided
              status_page: ""
      - {eval_time: 40m, alertname: GridverdictRedispatchNeeded, exp_alerts: *redispatch}

  - name: a restart does not reset the wait for undecided, and a feasible verdict does
    interval: 1m
    input_series:
      - {series: 'gridverdict_last_verdict_timestamp_seconds{grid="north",instance="a"}', values: 0x4 stale _ 0x9}
      - {series: 'gridverdict_feasible{grid="north",instance="a"}', values: 0x4 stale _ 0x9}
      - {series: 'gridverdict_redispatch_needed{grid="north",instance="a"}', values: 0x4 stale _ 0x9}
      - {series: 'gridverdict_last_verdict_timestamp_seconds{grid="south",instance="a"}', values: 0+60x15}
      - {series: 'gridverdict_feasible{grid="south",instance="a"}', values: 0x4 1 0x9}
      - {series: 'gridverdict_redispatch_needed{grid="south",instance="a"}', values: 0x15}
    alert_rule_test:
      - {eval_time: 11m, alertname: GridverdictUndecided, exp_alerts: *undecided}
      - {eval_time: 11m, alertname: GridverdictRedispatchNeeded}

  - name: low headroom fires below 5% of load, outlasts a restart and gives way to redispatch
    interval: 1m
    input_series:
      - {series: 'gridverdict_last_verdict_timestamp_seconds{grid="north",instance="a"}', values: 0+60x5 stale _ 480}
      - {series: 'gridverdict_feasible{grid="north",instance="a"}', values: 1x5 stale _ 0}
      - {series: 'gridverdict_redispatch_needed{grid="north",instance="a"}', values: 0x5 stale _ 1}
      - {series: 'gridverdict_load_megawatts{grid="north",instance="a"}', values: 1000x5 stale _ 1100}
      - {series: 'gridverdict_headroom_megawatts{grid="north",instance="a",direction="up"}', values: 51x2 30x2 stale}
      - {series: 'gridverdict_headroom_megawatts{grid="north",instance="a",direction="down"}', values: 400x5 stale}
    alert_rule_test:
      - {eval_time: 2m, alertname: GridverdictLowHeadroom}
      - {eval_time: 3m, alertname: GridverdictLowHeadroom}
      - eval_time: 4m
        alertname: GridverdictLowHeadroom
        exp_alerts: &headroom
          - exp_labels: {grid: north, direction: up, severity: warning}
            exp_annotations:
              summary: Grid north has 3% of headroom for load going up.
              runbook: docs/alerts.md#gridverdictlowheadroom
              status_page: ""
      - {eval_time: 7m, alertname: GridverdictLowHeadroom, exp_alerts: *headroom}
      - {eval_time: 8m, alertname: GridverdictLowHeadroom}

  - name: low headroom fires for falling load too, but not for an exporting grid or one with no figure
    interval: 1m
    input_series:
      - {series: 'gridverdict_last_verdict_timestamp_seconds{grid="north",instance="a"}', values: 0+60x5}
      - {series: 'gridverdict_load_megawatts{grid="north",instance="a"}', values: 1000x5}
      - {series: 'gridverdict_headroom_megawatts{grid="north",instance="a",direction="down"}', values: 0x5}
      - {series: 'gridverdict_last_verdict_timestamp_seconds{grid="solar",instance="a"}', values: 0+60x5}
      - {series: 'gridverdict_load_megawatts{grid="solar",instance="a"}', values: -20x5}
      - {series: 'gridverdict_headroom_megawatts{grid="solar",instance="a",direction="up"}', values: 15x5}
      - {series: 'gridverdict_last_verdict_timestamp_seconds{grid="south",instance="a"}', values: 0+60x5}
      - {series: 'gridverdict_load_megawatts{grid="south",instance="a"}', values: 1000x5}
    alert_rule_test:
      - eval_time: 5m
        alertname: GridverdictLowHeadroom
        exp_alerts:
          - exp_labels: {grid: north, direction: down, severity: warning}
            exp_annotations:
              summary: Grid north has 0% of headroom for load going down.
              runbook: docs/alerts.md#gridverdictlowheadroom
              status_page: ""

  - name: redispatch gives the size and the first action, and links to the replica's status page
    interval: 1m
    input_series:
      - {series: 'gridverdict_last_verdict_timestamp_seconds{grid="north",instance="a"}', values: 0+60x2}
      - {series: 'gridverdict_feasible{grid="north",instance="a"}', values: 0x2}
      - {series: 'gridverdict_redispatch_needed{grid="north",instance="a"}', values: 1x2}
      - {series: 'gridverdict_status_page_enabled{instance="a"}', values: 1x2}
      - {series: 'gridverdict_suggested_megawatts{grid="north",instance="a",limit="p_load"}', values: 30.25x2}
      - {series: 'gridverdict_suggested_megawatts{grid="north",instance="a",limit="p_max"}', values: 12x2}
      - series: 'gridverdict_first_action{grid="north",instance="a",action="shed load at bus 5 (<b>{{x}})",unit="MW"}'
        values: 30.25x2
      - {series: 'gridverdict_start_up_units{grid="north",instance="a"}', values: 2x2}
      - {series: 'gridverdict_last_verdict_timestamp_seconds{grid="north",instance="old"}', values: 0x2}
      - series: 'gridverdict_first_action{grid="north",instance="old",action="shed load at bus 1",unit="MW"}'
        values: 99x2
    alert_rule_test:
      - eval_time: 2m
        alertname: GridverdictRedispatchNeeded
        exp_alerts:
          - exp_labels: {grid: north, severity: critical}
            exp_annotations:
              summary: >-
                Grid north needs redispatch: no way was found to serve its load within its limits. The suggestion
                comes to 42.25 MW. First, shed load at bus 5 (<b>{{x}}) by 30.25 MW. Or start idle units, 2 in
                all.
              runbook: docs/alerts.md#gridverdictredispatchneeded
              status_page: http://a/grids/north

  - name: load that hovers at the edge makes one alert
    interval: 1m
    input_series:
      - {series: 'gridverdict_last_verdict_timestamp_seconds{grid="north",instance="a"}', values: 0+60x9}
      - {series: 'gridverdict_feasible{grid="north",instance="a"}', values: 0 1 0 1 1 0 1 1 1 0}
      - {series: 'gridverdict_redispatch_needed{grid="north",instance="a"}', values: 1 0 1 0 0 1 0 0 0 1}
    alert_rule_test:
      - {eval_time: 1m, alertname: GridverdictRedispatchNeeded, exp_alerts: *redispatch}
      - {eval_time: 4m, alertname: GridverdictRedispatchNeeded, exp_alerts: *redispatch}
      - {eval_time: 8m, alertname: GridverdictRedispatchNeeded, exp_alerts: *redispatch}

  - name: trouble within --alert-above pages nobody
    interval: 1m
    input_series:
      - {series: 'gridverdict_last_verdict_timestamp_seconds{grid="north",instance="a"}', values: 0+60x3}
      - {series: 'gridverdict_feasible{grid="north",instance="a"}', values: 0x3}
      - {series: 'gridverdict_redispatch_needed{grid="north",instance="a"}', values: 1x3}
      - {series: 'gridverdict_violations{grid="north",instance="a"}', values: 1x3}
      - {series: 'gridverdict_alert_raised{grid="north",instance="a"}', values: 0 0 1 1}
    alert_rule_test:
      - {eval_time: 1m, alertname: GridverdictRedispatchNeeded}
      - {eval_time: 1m, alertname: GridverdictViolatedAsOperated}
      - {eval_time: 2m, alertname: GridverdictRedispatchNeeded, exp_alerts: *redispatch}

  - name: a feasible verdict on a lost state is no all-clear
    interval: 1m
    input_series:
      - {series: 'gridverdict_last_verdict_timestamp_seconds{grid="north",instance="a"}', values: 0+60x20}
      - {series: 'gridverdict_feasible{grid="north",instance="a"}', values: 0 1x19}
      - {series: 'gridverdict_redispatch_needed{grid="north",instance="a"}', values: 1 0x19}
      - {series: 'gridverdict_state_lost{grid="north",instance="a",cause="snapshot_missing"}', values: _ 1x10 stale}
    alert_rule_test:
      - {eval_time: 11m, alertname: GridverdictRedispatchNeeded, exp_alerts: *redispatch}
      - {eval_time: 17m, alertname: GridverdictRedispatchNeeded}
