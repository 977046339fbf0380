"""One module for each section of docs/benchmarks.md, with a `TITLE` and `run(report)`."""
