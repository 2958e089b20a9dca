# The login is a member of fleetlog_reader. The variables have no braces, because with them
# Grafana would also expand a dollar sign within the password.
apiVersion: 1
datasources:
  - name: fleetlog
    uid: fleetlog
    type: grafana-postgresql-datasource
    access: proxy
    editable: false
    url: $FLEETLOG_DB_HOST
    user: $FLEETLOG_DB_USER
    jsonData:
      database: $FLEETLOG_DB_NAME
      sslmode: $FLEETLOG_DB_SSLMODE
      postgresVersion: 1500
      timescaledb: false
      timeInterval: 1s
      maxOpenConns: 10
      maxIdleConns: 10
    secureJsonData:
      password: $FLEETLOG_DB_PASSWORD
