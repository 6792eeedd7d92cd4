"""decompress and view."""
