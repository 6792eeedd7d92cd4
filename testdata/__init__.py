"""Builds the corpus that the tests and the benchmark read, from its public sources."""
