apiVersion: 1
providers:
  - name: gridverdict
    type: file
    options:
      path: /etc/grafana/dashboards
