"""The commands that describe or check an archive."""
