"""The benchmark: run `python -m benchmarks --help`."""
