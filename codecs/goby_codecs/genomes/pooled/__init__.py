"""Collections of any size: each chunk is a script of copies from earlier chunks and from the reference."""
