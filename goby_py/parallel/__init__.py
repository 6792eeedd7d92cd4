"""Running jobs side by side."""
