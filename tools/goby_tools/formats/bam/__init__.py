"""BAM: its header, and its records as columns."""
