"""Protobuf wire bytes to columns and back, driven by a table built from the descriptor."""
