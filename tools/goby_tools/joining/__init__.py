"""sort, concat and merge."""
