"""Foreign file formats, to and from batches. None of them knows a codec."""
