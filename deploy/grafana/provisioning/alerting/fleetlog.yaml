# Each query returns a row only for what is wrong, so no data is OK. Its text columns become the
# alert's labels. Summaries use .Labels, which no release of Grafana takes for an environment variable.
apiVersion: 1
groups:
  - name: fleetlog
    folder: fleetlog
    interval: 1m
    rules:
      - uid: fleetlog-shutdown
        title: Shutdown
        for: 0s
        labels: {severity: critical}
        annotations:
          summary: '{{ .Labels.device }} at {{ .Labels.site }} has shut down: {{ .Labels.alarm }}'
        dashboardUid: fleetlog-fleet
        panelId: 10
        noDataState: OK
        execErrState: Error
        condition: B
        data:
          - refId: A
            datasourceUid: fleetlog
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              editorMode: code
              rawQuery: true
              format: table
              rawSql: |
                SELECT DISTINCT site, device, coalesce(description, point) AS alarm, 1 AS value
                FROM fleetlog.alarm JOIN fleetlog.fleet USING (site, device)
                WHERE enabled AND link IS NOT NULL AND severity = 'shutdown'
                AND (active OR ended_at >= $__timeFrom())
          - refId: B
            datasourceUid: __expr__
            model:
              refId: B
              type: threshold
              expression: A
              conditions: [{evaluator: {type: gt, params: [0]}}]

      - uid: fleetlog-failed-start
        title: Failed start
        for: 0s
        labels: {severity: critical}
        annotations:
          summary: '{{ .Labels.device }} at {{ .Labels.site }} failed to start within the last hour'
        dashboardUid: fleetlog-usage
        panelId: 7
        noDataState: OK
        execErrState: Error
        condition: B
        data:
          - refId: A
            datasourceUid: fleetlog
            relativeTimeRange: {from: 3600, to: 0}
            model:
              refId: A
              editorMode: code
              rawQuery: true
              format: table
              rawSql: |
                SELECT site, device, failed_starts AS value
                FROM fleetlog.genset_usage($__timeFrom(), $__timeTo())
                JOIN fleetlog.fleet USING (site, device)
                WHERE enabled AND link IS NOT NULL AND failed_starts > 0
          - refId: B
            datasourceUid: __expr__
            model:
              refId: B
              type: threshold
              expression: A
              conditions: [{evaluator: {type: gt, params: [0]}}]

      - uid: fleetlog-not-ready
        title: Not ready
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: '{{ .Labels.device }} at {{ .Labels.site }} is not ready: {{ .Labels.reason }}'
        dashboardUid: fleetlog-fleet
        panelId: 8
        noDataState: OK
        execErrState: Error
        condition: B
        data:
          - refId: A
            datasourceUid: fleetlog
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              editorMode: code
              rawQuery: true
              format: table
              rawSql: |
                SELECT site, device, unnest(reasons) AS reason, 1 AS value
                FROM fleetlog.genset_readiness JOIN fleetlog.fleet USING (site, device)
                WHERE enabled AND link IS NOT NULL
          - refId: B
            datasourceUid: __expr__
            model:
              refId: B
              type: threshold
              expression: A
              conditions: [{evaluator: {type: gt, params: [0]}}]

      - uid: fleetlog-low-fuel
        title: Low fuel
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: '{{ .Labels.device }} at {{ .Labels.site }} is low on fuel'
        dashboardUid: fleetlog-fleet
        panelId: 8
        noDataState: OK
        execErrState: Error
        condition: B
        data:
          - refId: A
            datasourceUid: fleetlog
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              editorMode: code
              rawQuery: true
              format: table
              rawSql: |
                SELECT site, device, 1 AS value
                FROM fleetlog.genset_readiness JOIN fleetlog.fleet USING (site, device)
                WHERE enabled AND link IS NOT NULL AND 'low fuel' = ANY(reasons)
          - refId: B
            datasourceUid: __expr__
            model:
              refId: B
              type: threshold
              expression: A
              conditions: [{evaluator: {type: gt, params: [0]}}]

      - uid: fleetlog-site-silent
        title: Site silent
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: 'No device at {{ .Labels.site }} is being read'
        dashboardUid: fleetlog-links
        panelId: 2
        noDataState: OK
        execErrState: Error
        condition: B
        data:
          - refId: A
            datasourceUid: fleetlog
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              editorMode: code
              rawQuery: true
              format: table
              rawSql: |
                SELECT site, count(*) AS value
                FROM fleetlog.device_health
                WHERE state NOT IN ('disabled', 'archive')
                GROUP BY site HAVING bool_and(state = 'down')
          - refId: B
            datasourceUid: __expr__
            model:
              refId: B
              type: threshold
              expression: A
              conditions: [{evaluator: {type: gt, params: [0]}}]

      - uid: fleetlog-poller-silent
        title: Poller silent
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: 'The poller {{ .Labels.poller }} is not running'
        dashboardUid: fleetlog-links
        panelId: 1
        noDataState: OK
        execErrState: Error
        condition: B
        data:
          - refId: A
            datasourceUid: fleetlog
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              editorMode: code
              rawQuery: true
              format: table
              rawSql: |
                SELECT poller, devices AS value
                FROM fleetlog.poller_health
                WHERE state <> 'running' AND devices > 0
          - refId: B
            datasourceUid: __expr__
            model:
              refId: B
              type: threshold
              expression: A
              conditions: [{evaluator: {type: gt, params: [0]}}]
