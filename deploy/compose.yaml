# PostgreSQL, the poller and Grafana. compose/passwords.sh writes the .env that this needs.
name: fleetlog

x-program: &program
  build: {context: .., dockerfile: deploy/Dockerfile, target: poller}
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  database:
    build: {context: .., dockerfile: deploy/Dockerfile, target: database}
    restart: unless-stopped
    shm_size: 256mb
    stop_grace_period: 1m
    environment:
      POSTGRES_DB: fleetlog
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?run compose/passwords.sh}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      # By TCP, because the server that the image starts to initialise itself has only a socket.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=postgres]
      interval: 5s
      retries: 60

  # Sets up or upgrades the database at each "up", and ends. It also runs the admin's commands.
  admin:
    <<: *program
    command: [set-up.sh]
    environment:
      PGHOST: database
      PGDATABASE: fleetlog
      PGUSER: postgres
      PGPASSWORD: ${POSTGRES_PASSWORD:?run compose/passwords.sh}
      POLLER_PASSWORD: ${POLLER_PASSWORD:?run compose/passwords.sh}
      READER_PASSWORD: ${READER_PASSWORD:?run compose/passwords.sh}
    depends_on:
      database: {condition: service_healthy}

  poller:
    <<: *program
    command: [fleetlog, run]
    restart: unless-stopped
    stop_grace_period: 30s
    environment:
      PGHOST: database
      PGDATABASE: fleetlog
      PGUSER: poller
      PGPASSWORD: ${POLLER_PASSWORD:?run compose/passwords.sh}
    volumes:
      - spool:/var/lib/fleetlog
    depends_on:
      admin: {condition: service_completed_successfully}

  grafana:
    image: grafana/grafana:${GRAFANA_VERSION:-11.6.0}
    restart: unless-stopped
    ports: ["${GRAFANA_ADDRESS:-127.0.0.1}:3000:3000"]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?run compose/passwords.sh}
      FLEETLOG_DB_HOST: database:5432
      FLEETLOG_DB_NAME: fleetlog
      FLEETLOG_DB_USER: grafana
      FLEETLOG_DB_PASSWORD: ${READER_PASSWORD:?run compose/passwords.sh}
      FLEETLOG_DB_SSLMODE: disable
    volumes:
      - grafana:/var/lib/grafana
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/var/lib/grafana/dashboards/fleetlog:ro
    depends_on:
      admin: {condition: service_completed_successfully}

volumes:
  database:
  spool:
  grafana:
