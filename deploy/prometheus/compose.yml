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
        labels:
          status_page: http://127.0.0.1:9464 # where a browser finds it
