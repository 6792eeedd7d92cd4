"""Long reads as stretches of a text and their edits: the search for them, and their coding."""
