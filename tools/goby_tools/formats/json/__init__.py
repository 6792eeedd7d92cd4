"""Protobuf JSON, read strictly."""
