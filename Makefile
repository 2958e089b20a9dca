# make            build the program and the extension
# make install    PREFIX, DESTDIR and PG_CONFIG are honoured
# make demo       a private database with a simulated fleet, or with FLEET=my.csv your own
# make deb        Debian packages, in build/deb
# make test, lint, bench, fuzz
#
# Paths stay relative, so that the checkout may lie anywhere.

PREFIX ?= /usr/local
UNITDIR ?= $(PREFIX)/lib/systemd/system
PG_CONFIG ?= pg_config
CFLAGS ?= -O2 -g
VERSION := $(shell cat VERSION)

LIBRARIES = libpq libmodbus libuv sqlite3 libmicrohttpd libpcap libzstd zlib libsystemd
INCLUDES = -D_GNU_SOURCE -DFLEETLOG_VERSION='"$(VERSION)"' -Iextension -Ipoller -Ibuild \
	$(patsubst -I%,-isystem%,$(shell pkg-config --cflags $(LIBRARIES)))
WARNINGS = -std=c11 -Wall -Wextra -Wshadow -Wconversion -Wformat=2 -Wno-format-nonliteral \
	-Wno-missing-field-initializers -Wstrict-prototypes -Wmissing-prototypes $(WERROR)
LINK = $(shell pkg-config --libs $(LIBRARIES)) -lcsv -lm -pthread

CORE = $(wildcard extension/core/*.c)
POLLER = $(wildcard poller/*.c poller/*/*.c)
OBJECTS = $(patsubst %.c,build/program/%.o,$(CORE) $(POLLER))
PROFILES = $(sort $(wildcard sql/profiles/*.csv))
GRAFANA = $(wildcard deploy/grafana/dashboards/*.json deploy/grafana/provisioning/*/*.yaml)
EXTENSION_MAKE = $(MAKE) --no-print-directory -C build/extension -f ../../extension/Makefile \
	PG_CONFIG='$(PG_CONFIG)'
BUILD_QUIETLY = $(MAKE) --no-print-directory --silent --jobs=$(shell nproc)
SHARE = $(DESTDIR)$(PREFIX)/share
export PG_CONFIG

.PHONY: all program extension install install-program install-extension deb clean
.PHONY: demo demo-psql demo-shell
.DELETE_ON_ERROR:

all: program extension
program: build/fleetlog

build/fleetlog: $(OBJECTS)
	$(CC) $(CFLAGS) -flto=auto $(LDFLAGS) -o $@ $^ $(LINK)

build/program/%.o: %.c VERSION | build/builtin_profiles.inc
	@mkdir -p $(@D)
	$(CC) $(WARNINGS) $(INCLUDES) $(CPPFLAGS) $(CFLAGS) -flto -MMD -MP -c -o $@ $<

build/builtin_profiles.inc: $(PROFILES)
	@mkdir -p build
	for file in $^; do \
		printf '{"%s", (const unsigned char[]){\n' "$$(basename $$file .csv)"; \
		od -An -v -tu1 $$file | sed 's/[0-9][0-9]*/&,/g'; \
		echo '0}},'; \
	done > $@

extension:
	@mkdir -p build/extension
	+@$(EXTENSION_MAKE)

install: install-program install-extension

build/fleetlog.1: build/fleetlog deploy/manpage.sh
	deploy/manpage.sh $< > $@

install-program: program build/fleetlog.1
	install -D -m 755 build/fleetlog '$(DESTDIR)$(PREFIX)/bin/fleetlog'
	install -D -m 644 build/fleetlog.1 '$(SHARE)/man/man1/fleetlog.1'
	install -D -m 644 deploy/completion.sh '$(SHARE)/bash-completion/completions/fleetlog'
	install -D -m 644 -t '$(SHARE)/doc/fleetlog' docs/*.md
	install -D -m 644 -t '$(SHARE)/fleetlog' deploy/example-fleet.csv
	for file in $(GRAFANA:deploy/%=%); do \
		install -D -m 644 deploy/$$file '$(SHARE)/fleetlog/'$$file || exit; \
	done
	install -D -m 644 deploy/systemd/fleetlog.sysusers \
		'$(DESTDIR)$(PREFIX)/lib/sysusers.d/fleetlog.conf'
	sed 's|@BINDIR@|$(PREFIX)/bin|' deploy/systemd/fleetlog.service.in | \
		install -D -m 644 /dev/stdin '$(DESTDIR)$(UNITDIR)/fleetlog.service'

install-extension: extension
	+@$(EXTENSION_MAKE) install DESTDIR='$(if $(DESTDIR),$(shell realpath -m -- '$(DESTDIR)'))'

deb:
	@deploy/packages.sh deb
	@deploy/debian/build.sh

clean:
	rm -rf build

demo demo-psql demo-shell:
	@deploy/packages.sh demo
	@$(BUILD_QUIETLY) all
	@deploy/demo/demo.sh $(@:demo-%=%)

# Packages and images are built without the tests.
-include test/checks.mk
-include $(OBJECTS:.o=.d)
