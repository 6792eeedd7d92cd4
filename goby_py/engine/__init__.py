"""From batches to the chunks of a file, and back."""
