"""The files of the original Goby: .compact-reads, and .entries with the files beside it."""
