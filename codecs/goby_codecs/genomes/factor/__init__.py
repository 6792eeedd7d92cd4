"""Referential factorization: a text as stretches of other texts, with literals between them."""
