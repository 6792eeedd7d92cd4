"""Work at the size of a human genome. All data here is simulated."""
