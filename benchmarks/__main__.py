"""`python -m benchmarks [NAME ...]` measures the figures of docs/speed.md on this machine."""

import os
import sys
from importlib import import_module

NAMES = (
    "solvers",
    "throughput",
    "paths",
    "crowded",
    "certificates",
    "program",
    "network",
    "blocks",
    "policies",
    "environment",
    "startup",
    "scale",
)

if __name__ == "__main__":
    chosen = sys.argv[1:] or NAMES
    if not set(chosen) <= set(NAMES):
        sys.exit(f"usage: python -m benchmarks [{' | '.join(NAMES)}] ...")
    # Workers use one thread each, so the benchmarks do too.
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    for name in chosen:
        import_module(f"benchmarks.{name}").main()
