"""Files as files: their names, their own gzip bytes, whole trees, and the removal of sources."""
