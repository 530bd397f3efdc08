# What a Prometheus in the cluster needs for deploy/kubernetes. Finding the pods by DNS takes no RBAC rights.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - rules.yml

scrape_configs:
  - job_name: gridverdict
    dns_sd_configs:
      - names: [gridverdict.gridverdict.svc.cluster.local]
        type: A
        port: 9464
        refresh_interval: 15s
