"""Benchmarks beside the pure-Python references and the peers. Run `python -m benchmarks --help`."""

import os

# Every comparison is on one thread, and these libraries read their settings at import.
for _name in ("OMP", "OPENBLAS", "MKL", "RAYON"):
    os.environ[f"{_name}_NUM_THREADS"] = "1"
os.environ["POLARS_MAX_THREADS"] = "1"
