# Prometheus on the same machine as the service. Start it with --web.listen-address=127.0.0.1:9090.
global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - rules.yml

scrape_configs:
  - job_name: gridverdict
    static_configs:
      - targets: ["127.0.0.1:9464"]

# To send the alerts on:
# alerting:
#   alertmanagers:
#     - static_configs:
#         - targets: ["127.0.0.1:9093"]
