"""Schemas, their columns, and how they may change."""
