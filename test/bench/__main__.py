"""make bench [ONLY="polling bus"]: each figure beside its baseline, from one run."""
import importlib
import sys

from bench.harness import Bench

PARTS = ["polling", "bus", "importing", "reports", "storage"]

for name in sys.argv[1:] or PARTS:
    if name not in PARTS:
        sys.exit(f"there is no part {name}; there are {', '.join(PARTS)}")
    module = importlib.import_module(f"bench.{name}")
    print(f"\n{module.__doc__}", flush=True)
    with Bench() as bench:
        module.run(bench)
