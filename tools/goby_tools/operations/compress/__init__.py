"""compress, recode and append."""
