"""Makes the records of ordinary unspliced entries a chunk at a time.

`Joiner` says what a record is. This package gives the same bytes, and leaves to it whatever is rare or wrong.
"""
