apiVersion: 1
providers:
  - name: matchstream
    type: file
    options:
      path: /etc/grafana/dashboards
