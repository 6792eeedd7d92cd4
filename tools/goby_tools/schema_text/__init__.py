"""Schemas from and to .proto text."""
