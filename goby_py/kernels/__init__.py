"""What compiled loops are written with."""
