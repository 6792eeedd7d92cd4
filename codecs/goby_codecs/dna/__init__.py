"""Bases as the codes 0 to 3, and the searches that the read and genome codecs share."""
