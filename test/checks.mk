# The targets that check the product. The top Makefile includes this.

PYTHON = /usr/bin/python3
SANITIZE = -O1 -g -fsanitize=address,undefined -fno-sanitize-recover=all
PURE = $(CORE) $(wildcard poller/protocol/*.c) poller/schedule/visitor.c poller/fleet/fleet.c \
	poller/fleet/fleet_file.c poller/base/clock.c poller/base/timestamp.c poller/base/zone.c
UNIT_OBJECTS = $(patsubst %.c,build/unit/%.o,$(PURE) $(wildcard test/unit/*.c))
C_FILES = $(shell find extension poller test -name '*.[ch]')
SCRIPTS = .ci/run $(shell find deploy test -name node_modules -prune -o -name '*.sh' -print)
EXTENSION_SOURCES = $(filter-out $(CORE),$(wildcard extension/*.c extension/*/*.c))
SERVER_INCLUDES = -std=c11 -D_GNU_SOURCE -Iextension \
	-isystem $(shell $(PG_CONFIG) --includedir-server)

.PHONY: test lint format bench fuzz tidy

build/unit/%.o: %.c
	@mkdir -p $(@D)
	$(CC) -std=c11 $(INCLUDES) -Itest $(SANITIZE) -MMD -MP -c -o $@ $<

build/unit-tests: $(UNIT_OBJECTS)
	$(CC) $(SANITIZE) -o $@ $^ -lcmocka $(LINK)

build/faults.so: test/support/faults.c
	$(CC) -std=c11 -D_GNU_SOURCE -shared -fPIC -o $@ $<

# The tests mostly wait for timeouts, so more workers than cores pay.
test:
	@deploy/packages.sh test
	@$(BUILD_QUIETLY) all build/unit-tests build/faults.so
	build/unit-tests
	$(PYTHON) -m pytest -q --numprocesses=4 $(TESTS)

build/tidy/%.ok: %.c .clang-tidy $(filter %.h,$(C_FILES)) | build/builtin_profiles.inc
	@mkdir -p $(@D)
	clang-tidy --quiet $< -- $(if $(filter $<,$(EXTENSION_SOURCES)),$(SERVER_INCLUDES),\
		-std=c11 $(INCLUDES)) >$@.log 2>&1 || { grep -v 'warnings generated' $@.log; false; }
	@touch $@

tidy: $(patsubst %.c,build/tidy/%.ok,$(CORE) $(POLLER) $(EXTENSION_SOURCES))

# Compiles in a copy, so that objects built without -Werror cannot hide a warning.
lint:
	@deploy/packages.sh lint
	@echo "checking the format" && clang-format --dry-run --Werror $(C_FILES)
	shellcheck $(SCRIPTS)
	$(PYTHON) -m flake8 test
	@mkdir -p build/strict && cp -a Makefile VERSION extension poller sql build/strict/
	@mkdir -p build/strict/test && touch build/strict/test/checks.mk
	@echo "compiling with -Werror" && $(BUILD_QUIETLY) -C build/strict WERROR=-Werror all
	@echo "running clang-tidy" && $(BUILD_QUIETLY) --keep-going tidy

build/bare-loop: test/bench/bare_loop.c
	$(CC) -O2 $(INCLUDES) -o $@ $< -lmodbus

build/crc-race: test/bench/crc_race.c extension/core/crc16.c
	$(CC) -O2 $(INCLUDES) -o $@ $^

bench:
	@deploy/packages.sh bench
	@$(BUILD_QUIETLY) all build/bare-loop build/crc-race
	@PYTHONPATH=test $(PYTHON) -m bench $(ONLY)

FUZZ_SECONDS ?= 60
FUZZERS = $(basename $(notdir $(wildcard test/fuzz/*.c)))
FUZZ_FLAGS = -std=c11 $(INCLUDES) $(SANITIZE) -fsanitize=fuzzer-no-link
FUZZ_OBJECTS = $(patsubst %.c,build/fuzz/%.o,$(PURE) $(addprefix poller/archive/,capture.c \
	exchange_file.c flow.c hex.c log_line.c packet.c reader.c reassembly.c text_log.c))
.SECONDARY:

build/fuzz/%.o: %.c $(filter %.h,$(C_FILES))
	@mkdir -p $(@D)
	clang $(FUZZ_FLAGS) -c -o $@ $<

build/fuzz/fuzz-%: build/fuzz/test/fuzz/%.o $(FUZZ_OBJECTS)
	clang $(SANITIZE) -fsanitize=fuzzer -o $@ $^ $(LINK)

# Findings are left in build/fuzz as crash-*.
fuzz:
	@deploy/packages.sh fuzz
	@$(BUILD_QUIETLY) $(FUZZERS:%=build/fuzz/fuzz-%)
	PYTHONPATH=test $(PYTHON) test/fuzz/seeds.py build/fuzz/corpus
	cd build/fuzz && for target in $(or $(ONLY),$(FUZZERS)); do mkdir -p corpus/$$target; \
		./fuzz-$$target -max_total_time=$(FUZZ_SECONDS) -max_len=4096 -timeout=10 -verbosity=0 \
		-print_final_stats=1 corpus/$$target || exit; done

format:
	@clang-format -i $(C_FILES)

-include $(UNIT_OBJECTS:.o=.d)
