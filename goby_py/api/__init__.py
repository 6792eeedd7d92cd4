"""What programs use: archives, writers and data frames."""
