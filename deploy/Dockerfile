# Two images, both from the Debian packages. From the top of the checkout:
#   docker build -f deploy/Dockerfile --target poller .
#   docker build -f deploy/Dockerfile --target database .

FROM debian:bookworm-slim AS build
WORKDIR /src
COPY deploy/packages.sh deploy/
RUN deploy/packages.sh deb
COPY . .
RUN make deb

FROM postgres:15-bookworm AS database
RUN --mount=from=build,source=/src/build/deb,target=/deb \
    apt-get update && \
    apt-get install --yes --no-install-recommends /deb/postgresql-15-fleetlog_*.deb && \
    rm -rf /var/lib/apt/lists/*

FROM debian:bookworm-slim AS poller
RUN --mount=from=build,source=/src/build/deb,target=/deb \
    apt-get update && \
    apt-get install --yes --no-install-recommends systemd-standalone-sysusers \
        postgresql-client-15 /deb/fleetlog_*.deb && \
    rm -rf /var/lib/apt/lists/* && \
    install -d -o fleetlog -g fleetlog -m 700 /var/lib/fleetlog
COPY deploy/compose/set-up.sh /usr/local/bin/
ENV STATE_DIRECTORY=/var/lib/fleetlog
USER fleetlog
CMD ["fleetlog", "run"]
