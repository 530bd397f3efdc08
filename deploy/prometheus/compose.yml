# Prometheus in deploy/compose.yaml. The intervals are short because a simulated day takes five minutes.
global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - rules.yml

scrape_configs:
  - job_name: gridverdict
    static_configs:
      - targets: ["gridverdict:9464"]
