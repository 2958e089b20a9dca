apiVersion: 1
providers:
  - name: fleetlog
    folder: fleetlog
    type: file
    allowUiUpdates: false
    options:
      path: /var/lib/grafana/dashboards/fleetlog
