"""The file: a preamble, chunks, an index and an end marker. See spec/container.md."""
