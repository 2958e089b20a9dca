# The top Makefile runs this one from build/extension.
source := $(dir $(firstword $(MAKEFILE_LIST)))
version := $(shell cat $(source)../VERSION)
sql := $(source)../sql

MODULE_big = fleetlog
OBJS = $(patsubst $(source)%.c,%.o,$(wildcard $(source)*.c $(source)*/*.c))
# Earlier releases are installed too, since a dump restores only into the version that made it.
scripts = $(wildcard $(sql)/upgrade/fleetlog--*.sql) \
	$(filter-out %/fleetlog--$(version).sql,$(wildcard $(sql)/released/fleetlog--*.sql))
# PGXS puts this folder in front of each.
DATA = $(scripts:$(source)%=%)
DATA_built = fleetlog--$(version).sql fleetlog.control
MODULEDIR = extension
PG_CPPFLAGS = -D_GNU_SOURCE -MMD -MP
PG_CFLAGS = -std=c11 -Wextra -Wno-declaration-after-statement -Wno-unused-parameter -Wno-missing-field-initializers -Wno-sign-compare \
	-fno-semantic-interposition -flto=auto $(WERROR)
SHLIB_LINK = -lcsv -lzstd -lm -Wl,--version-script=$(source)exports.map
override with_llvm = no

PG_CONFIG ?= pg_config
PGXS := $(shell $(PG_CONFIG) --pgxs)
include $(PGXS)

$(shell mkdir -p $(sort $(dir $(OBJS))))
-include $(OBJS:.o=.d)

fleetlog--$(version).sql: $(sql)/order $(addprefix $(sql)/,$(shell cat $(sql)/order))
	cat $(filter %.sql,$^) > $@

fleetlog.control: fleetlog.control.in $(source)../VERSION
	sed 's/@VERSION@/$(version)/' $< > $@
