"""Puts what the suites print into the docs, and works out the README's figures and the missed targets from there."""
