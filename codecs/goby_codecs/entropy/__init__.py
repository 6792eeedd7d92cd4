"""Entropy coders. They see arrays of symbols and contexts, and know nothing of records."""
