apiVersion: 1
providers:
  - name: sigstream
    options:
      path: /etc/grafana/dashboards
