"""Reads the hybrid chunks of the original Goby. docs/goby-hybrid-layout.md has the layout."""
